"""The steps of the method, in their order."""

from __future__ import annotations

from ._analysis import doubt
from ._analysis.analysis import Analysis, select
from ._analysis.options import Options
from ._analysis.projection import project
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
    projection = project(design, draws, taus, loss, runtime)
    # Step 6: the subsets are searched, and the acceptable ones found.
    decisions = select(design, draws, projection, options, units, runtime)
    basis, between, recorded = projection.basis, projection.between, seed if is_sampled else None
    limits = tuple(filter(None, map(draws.source.limits, taus)))
    doubts = doubt.of_levels(design, draws.source, basis, taus)
    return Analysis(
        design,
        draws,
        options,
        loss,
        recorded,
        basis,
        units,
        decisions,
        between,
        limits,
        doubts,
        debiased=projection.debiased,
    )
