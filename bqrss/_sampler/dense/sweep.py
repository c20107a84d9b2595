"""One walker's sweeps over the blocks of a model's coefficients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._shared.compile import kernel, step
from ..._shared.numeric import Array
from ..density.likelihood import evaluate
from ..density.target import Gaussian, Likelihood, Point, Prior, Workspace
from .gibbs import draw_location, draw_variances, fill_residuals, normal_equations
from .hamiltonian import hamiltonian, mass_factor


class Pace(NamedTuple):
    """How a walker moves.

    Attributes
    ----------
    metric : array
        The likelihood's curvature, which with the prior precision is the mass matrix.
    joint : bool
        Whether xi moves in the Hamiltonian step, as it must with flexible errors.
    sweeps, rounds : int
        The sweeps for each draw, and the updates of the prior variances in each sweep.
    size, steps : float, int
        The typical size of a leapfrog step, and their number.
    """

    metric: Array
    joint: bool
    sweeps: int
    rounds: int
    size: float
    steps: int


@step
def _jittered(size: float, uniform: float) -> float:
    """Return a step near `size`, or now and then a far shorter one, to leave a sharp curvature."""
    return size * (0.05 + 10 * uniform if uniform < 0.04 else 0.8 + 0.4 * uniform)


@step
def _noise(count: int, rng: np.random.Generator) -> Array:
    """Return rng.standard_normal(count), which numba takes a second longer to compile."""
    values = np.empty(count)
    for j in range(count):
        values[j] = rng.standard_normal()
    return values


@kernel
def sweep(
    lik: Likelihood,
    prior: Prior,
    pace: Pace,
    point: Point,
    precision: Array,
    overall: Array,
    rows: Workspace,
    rng: np.random.Generator,
    path: Array,
) -> tuple[Point, float]:
    """Fill each row of `path` with a draw of the coefficients, and update the variances in place.

    This returns the last point, and the mean chance of acceptance.
    """
    chances, count = 0.0, len(path) * pace.sweeps
    first = 0 if pace.joint else lik.x.shape[1]  # the first coefficient of the Hamiltonian step
    # If that step holds xi, all its passes over the rows share one set of residuals.
    y = lik.y if pace.joint else np.empty(lik.y.shape)
    of_step = Likelihood(lik.x, lik.z, y, *lik[3:])
    given, factor = Gaussian(prior.mean, precision), pace.metric
    for turn in range(count):
        if turn == 0 or len(prior.shrunk):  # else the precisions, and so the mass, are as they were
            factor = mass_factor(pace.metric, given, first)
        if not pace.joint:
            gram, moment = normal_equations(lik, point.coef, rows)
            coef = draw_location(gram, moment, given, point.coef, _noise(first, rng))
            fill_residuals(lik, coef, y)
            point = evaluate(of_step, coef, first, rows)

        momentum, size = _noise(len(point.coef) - first, rng), _jittered(pace.size, rng.random())
        point, chance = hamiltonian(
            of_step, given, factor, point, momentum, rng.random(), size, pace.steps, rows
        )
        chances += chance

        for _ in range(pace.rounds):
            draw_variances(prior, point.coef, precision, overall, rng)
        for j in range(len(point.coef)):
            path[turn // pace.sweeps, j] = point.coef[j]

    return point, chances / count
