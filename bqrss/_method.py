"""The steps of the method, in their order."""

from __future__ import annotations

from ._analysis.analysis import Analysis
from ._analysis.options import Options
from ._analysis.projection import project
from ._analysis.selection import judged_levels, select, with_fixed_levels
from ._decision.units import Units
from ._design.design import Design, Extras
from ._given import Given
from ._imports.binding import bind
from ._models.options import (
    Request,
)
from ._models.sampling import correct, sample
from ._posterior.posterior import Posterior
from ._shared.runtime import Runtime


def analyse(
    given: Given,
    design: Design,
    extras: list[Extras],
    options: Options,
    units: Units,
    seed: int,
    runtime: Runtime,
) -> Analysis:
    """Take the steps of the method, as the manual numbers them."""
    taus, is_sampled = options.taus, not isinstance(given, Posterior)
    # Steps 1 and 2: a Bayesian model gives draws of each row's quantiles, under each prior.
    by_copy = (
        [bind(given, design, taus)]
        if isinstance(given, Posterior)
        else sample(given, design, extras, Request(taus, options.safeguards, seed), runtime)
    )
    # Steps 3 and 4: their line is corrected by check-loss regression, and for the design.
    loss = options.loss_for(by_copy[0].origin.advice)
    draws = correct(by_copy, taus, loss, runtime)
    # Step 5: the corrected quantiles give the draws of every action.
    options, recorded = with_fixed_levels(options, design, draws), seed if is_sampled else None
    judged = judged_levels(options, design, draws)
    projected = project(design, draws, options, loss, recorded, units, runtime, judged)
    # Step 6: the terms' roles are found, and the acceptable subsets of each level.
    return select(projected, taus, runtime)
