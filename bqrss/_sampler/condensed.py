"""With many rows, a likelihood in which all but the most influential are summed up as a quadratic.

Over the narrow range of such a posterior, the log likelihood of ordinary rows is all but quadratic.
The others, such as a rare level's, are kept as they are. Let e be the exact log likelihood less the
condensed one. The exact posterior weights the condensed one's draws by exp(e), so by the
Cauchy-Schwarz inequality no mean is off by more than about sd(e) of its posterior sds.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._posterior.diagnostics import Trace
from .._shared.constants import SHORTCUT_TOLERANCE
from .._shared.numeric import Array, row_blocks
from .._shared.runtime import Runtime
from .density.blocked import part_of, take
from .density.curvature import axes_of, curvature, evaluations, log_likelihoods
from .density.target import Likelihood
from .mode import Mode
from .problem import Problem
from .run import Chain, rounds
from .start import Start, prepare

_TRIAL_TOLERANCE = 0.1  # stricter, so that a run seldom fails after its trial has passed
_FEWEST_KEPT, _GROWTH = 640, 2  # the rows that the first trial keeps, and the next over those
_MOST_KEPT = 0.4  # as a share of the rows; beyond it there is little to save
_TRIALS, _CHECKS = 40, 100  # the points at which e is measured before the run, and after it


def error_sd(exact: Array, condensed: Likelihood, points: Array) -> float:
    """Return sd(e), given the exact log likelihood at some points."""
    with np.errstate(invalid="ignore"):
        return float(np.std(exact - log_likelihoods(condensed, points), ddof=1))


def checked(error: float) -> str:
    """Return what the check found, in words."""
    return f"its error has sd {error:.2f}, and may have {SHORTCUT_TOLERANCE}"


def _influence(lik: Likelihood, coef: Array, axes: Array, runtime: Runtime) -> Array:
    """Return the posterior variance of each row's log likelihood, to first order."""
    p, q = lik.x.shape[1], lik.z.shape[1]

    def variances(blocks: slice) -> Array:
        part = part_of(lik, blocks)
        by_location, by_scale = Mode(part, coef, 0.0).scores()
        change = axes[:, :p] @ part.x * by_location[:, None]
        change += axes[:, p : p + q] @ part.z * by_scale[:, None]
        return np.einsum("bai,bai->bi", change, change).ravel()

    parts = row_blocks(len(lik.y), lik.y.shape[1] * len(coef))
    return np.concatenate(list(runtime.map(variances, parts)))


def with_quadratic(kept: Likelihood, centre: Array, axes: Array, gradients: Array) -> Likelihood:
    """Add a quadratic for the other rows, given their gradients at centre and centre +- each axis.

    Its curvature is their central difference, and its gradient at centre is their posterior mean.
    """
    at_centre, ahead, behind = np.split(gradients, [1, 1 + len(axes)])
    whitened = (behind - ahead) @ axes.T / 2
    # Along a rare level's coefficient those rows do not change at all, however far it wanders. So
    # the curvature is A^-1 P (M + M') P A'^-1 / 2, where A has the axes, M is `whitened`, and P
    # projects on the directions in which their gradient changes.
    _, sizes, directions = np.linalg.svd(whitened)
    seen = directions[sizes > 1e-6]
    back = np.linalg.solve(axes, seen.T @ seen)
    added_curvature = back @ (whitened + whitened.T) @ back.T / 2
    # To second order this is that mean, which allows for skewness.
    slope = at_centre[0] + ((ahead + behind) / 2 - at_centre).sum(axis=0)
    return kept._replace(
        added_score=slope + added_curvature @ centre, added_curvature=added_curvature
    )


def _condense(start: Start, rng: np.random.Generator, runtime: Runtime) -> tuple[Start, int] | None:
    """Keep as few rows as pass at points from the normal approximation; None if that is many."""
    lik, centre = start.likelihood, start.coef
    axes = axes_of(start.metric + np.diag(start.prior.precision))
    around = np.vstack([centre, centre + axes, centre - axes])
    trials = centre + rng.standard_normal((_TRIALS, len(centre))) @ axes
    gradients, exact = evaluations(lik, around, runtime)[1], log_likelihoods(lik, trials, runtime)

    def metric_at(lik: Likelihood, coef: Array) -> Array:
        return curvature(lik, start.prior, coef, start.metric, runtime)

    if not np.isfinite(gradients).all():
        return None
    influence, count = _influence(lik, centre, axes, runtime), _FEWEST_KEPT
    while count <= _MOST_KEPT * np.count_nonzero(lik.w):
        # The total weight stays, since the errors' normalising constant is exact for all rows.
        kept = take(lik, np.sort(np.argpartition(-influence, count)[:count]))
        kept = kept._replace(added_score=lik.added_score[:0])
        condensed = with_quadratic(kept, centre, axes, gradients - evaluations(kept, around)[1])
        if error_sd(exact, condensed, trials) <= _TRIAL_TOLERANCE:
            return replace(start, likelihood=condensed, metric_at=metric_at), count
        count *= _GROWTH
    return None


def sample(
    problem: Problem, start: Start, settings: Any, rng: np.random.Generator, runtime: Runtime
) -> tuple[Chain, Trace, str] | None:
    """Return what `run.sample` does and the approximation in words, or None if it fails a check."""
    if (found := _condense(start, rng, runtime)) is None:
        return None
    condensed, kept = found
    for chain, trace in rounds(prepare(problem, condensed, settings, rng), settings, runtime):
        points = chain.coef[:: max(len(chain.coef) // _CHECKS, 1)]
        exact = log_likelihoods(start.likelihood, points, runtime)
        error = error_sd(exact, condensed.likelihood, points)
        if not error <= SHORTCUT_TOLERANCE:  # it is NaN if a chain has run off
            return None
        words = f"quadratic log likelihood for all but {kept:,} rows ({checked(error)})"
        result = chain, trace, words
    return result
