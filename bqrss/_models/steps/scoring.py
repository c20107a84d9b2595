"""One step of Fisher scoring from each of the horseshoe's draws.

In the linear model z = A b + noise of `linearised`, a draw of b under the prior N(0, V) is

    b = b0 + K (z + e - A b0),   K = V A' (A V A' + I)^-1,

with b0 from that prior and standard normal e (Bhattacharya, Chakraborty and Mallick, 2016). Where V
is flat the step forgets the draw, and where it is 0 the draw stays as it was. It has three uses:

- With V on the columns that the horseshoe holds, it takes the draws from the wide sampler's working
  likelihood to that of the error distribution.
- With the weak prior's V, it makes that prior's half of the pooled draws.
- K says how far the clusters' totals of z move the coefficients.
"""

from __future__ import annotations

import numpy as np

from ..._design.sampling.meat import GroupScores, Meat
from ..._design.sampling.survey import Survey
from ..._posterior.noise import Normal, Spline
from ..._posterior.plan import Plan
from ..._sampler.problem import Problem
from ..._shared.numeric import Array, row_blocks
from ..._shared.runtime import Runtime
from .linearised import Gain, Linearised, included_columns
from .parameter_draws import ParameterDraws

_CELLS = 1 << 23  # in a block of draws: enough to multiply at full speed


def under_errors(
    parameters: ParameterDraws,
    density: Spline,
    problem: Problem,
    rng: np.random.Generator,
    runtime: Runtime,
) -> None:
    """Draw the slopes that the horseshoe holds anew under this distribution, in place."""
    of_location = included_columns(parameters.location, problem.location)
    model = Linearised(
        parameters, density, of_location, included_columns(parameters.scale, problem.scale)
    )
    model.add(_redrawn(model, Gain.of(model.a, model.included_variances()), 0, rng, runtime))


def widen(
    parameters: ParameterDraws,
    noise: Normal | Spline,
    problem: Problem,
    plan: Plan,
    sparse: int,
    rng: np.random.Generator,
    runtime: Runtime,
) -> None:
    """Weaken the prior of all but the first `sparse` draws, and add the design's noise; in place.

    The check-loss lines add the share `plan.check_loss_weight` of the design's variance later.
    """
    survey = parameters.design.survey if plan.surveyed and plan.check_loss_weight < 1 else None
    if not (plan.stepped or survey):
        return
    model = Linearised(parameters, noise, problem.location, problem.scale)
    shrinkage_factors = (
        (plan.location_shrinkage_factor, plan.scale_shrinkage_factor)
        if plan.stepped
        else (0.0, 0.0)
    )
    gain = Gain.of(model.a, model.weak_variances(*shrinkage_factors))
    change = _redrawn(model, gain, sparse, rng, runtime)
    if survey:
        change[:, gain.free] += np.sqrt(1 - plan.check_loss_weight) * _design_noise(
            model, gain, survey, rng
        )
    model.add(change)
    # Under a flat prior a second step only comes nearer.
    if shrinkage_factors == (1, 1) and not survey:
        model = Linearised(
            parameters.draws(slice(sparse, None)), noise, problem.location, problem.scale
        )
        model.add(_redrawn(model, Gain.of(model.a, model.weak_variances(1, 1)), 0, rng, runtime))


def _redrawn(
    model: Linearised, gain: Gain, first: int, rng: np.random.Generator, runtime: Runtime
) -> Array:
    """Return b for all draws, with 0 before the `first`.

    The two constants stay, since each draw's distribution of the errors is paired with them.
    """
    parameters, count = model.parameters, len(model.parameters.weights)
    of_rows = gain.u[: 2 * count].reshape(count, 2, -1)
    along = model.of_groups()[first:] @ gain.u[2 * count :]  # U'z
    later = parameters.draws(slice(first, None))

    def of_block(rows: slice) -> Array:
        return np.tensordot(model.of_rows(later, rows), of_rows[rows])

    for part in runtime.map(of_block, later.blocks if len(along) else ()):
        along += part
    along += rng.standard_normal(along.shape)

    change = np.zeros((len(parameters.location), len(gain.free)))
    for some in row_blocks(len(along), len(gain.sds), _CELLS):
        drawn = rng.standard_normal((len(along[some]), len(gain.sds)))  # b0, in prior sds
        missed = along[some] - drawn @ gain.vt.T * gain.d
        drawn += missed * (gain.d / (gain.d**2 + 1)) @ gain.vt
        change[first:][some, gain.free] = drawn * gain.sds
    change[:, [0, model.split]] = 0.0
    return change


def _design_noise(model: Linearised, gain: Gain, survey: Survey, rng: np.random.Generator) -> Array:
    """Return b for each draw: on each axis of the clusters' totals, their excess variance."""
    dependence, draws, rows = (
        model.parameters.design.dependence,
        len(model.parameters.location),
        2 * len(survey.clusters),
    )
    shrinkage = np.sqrt(gain.follows)
    hat_root = gain.u * shrinkage
    residuals = model.mean - hat_root @ (model.mean @ hat_root)
    scores = hat_root * residuals[:, None]

    twice = np.arange(rows) // 2  # a row has a score for its location and one for its scale
    groups, first = [], rows
    for factor in (each.factor for each in model.effects):
        own = factor.by_group(scores[first : first + factor.size])
        groups.append(GroupScores(own, dependence.of_groups(factor), factor.codes[twice]))
        first += factor.size
    meat = Meat(survey.of_rows(twice), hat_root[:rows])
    totals = meat.totals(scores[:rows], groups) * shrinkage

    excess, axes = np.linalg.eigh(totals.T @ totals - np.diag(gain.follows**2))
    seed = int(rng.integers(2**32))
    fitted = meat.tails(draws, seed) * meat.noise(totals @ axes, excess, draws, seed) @ axes.T
    return fitted / gain.d.clip(1e-8) @ gain.vt * gain.sds
