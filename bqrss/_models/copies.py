"""Sampling a built-in model on each imputed copy, with each "auto" settled by the first."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._design.design import Design, Extras
from .._posterior import joined
from .._posterior.diagnostics import DRAWS
from .._posterior.posterior import Posterior
from .._shared.runtime import Runtime
from . import sampling
from .options import Instrumental, Model, Request

_FEWEST_DRAWS = 50  # in a chain, for R-hat to mean something
_PER_COLUMN = 16  # draws of a copy; with fewer, their covariance would pass its bound by chance


def _of_each(
    model: Model,
    design: Design,
    extras: Sequence[Extras],
    request: Request,
    runtime: Runtime,
) -> Posterior:
    found: list[Posterior] = []
    seeds = np.random.default_rng([request.seed, 7]).integers(2**32, size=len(extras)).tolist()
    with runtime.bar("copies", len(extras)) as bar:
        for copy, own, seed in zip(design.copies, extras, seeds, strict=True):
            settled = found[0].origin.model if found else model
            found.append(sampling.sample(settled, copy, own, request._replace(seed=seed), runtime))
            (found[-1].horseshoe or found[-1].source).forget()
            bar.update()
    return joined.posterior_of(found)


def sample(
    model: Model,
    design: Design,
    extras: Sequence[Extras],
    request: Request,
    runtime: Runtime,
) -> Posterior:
    """Return the posterior of one data set, or of all its copies.

    The copies share the usual number of draws. If those short chains do not converge, each copy
    gets a usual run, which grows until it does.
    """
    if not design.copies or isinstance(model, Instrumental):
        return sampling.sample(model, design, extras[0], request, runtime)
    of_columns = _PER_COLUMN * len(design.matrix.names) / model.chains
    draws = math.ceil(max(DRAWS / len(extras), _FEWEST_DRAWS, of_columns))
    if model.draws is None and draws < DRAWS:
        found = _of_each(replace(model, draws=draws), design, extras, request, runtime)
        if found.traced.diagnostics.converged:
            origin = replace(found.origin, model=replace(found.origin.model, draws=None))
            return replace(found, origin=origin)
    return _of_each(model, design, extras, request, runtime)
