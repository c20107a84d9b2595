"""The way in to the built-in models, for one data set or each of its imputed copies.

The models that run chains load numba and emcee, and so are imported on first use.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._design.design import Design, Extras
from .._posterior import joined
from .._posterior.diagnostics import DRAWS
from .._posterior.origin import Origin
from .._posterior.posterior import Posterior
from .._shared.runtime import Runtime
from . import instrumental
from .options import LLLS, AsymmetricLaplace, Instrumental, Model, Request

if TYPE_CHECKING:
    from .llls import Uncorrected

_FEWEST_DRAWS = 50  # in a chain, for R-hat to mean something
_PER_COLUMN = 16  # draws of a copy; with fewer, their covariance would pass its bound by chance


def sample(
    model: Model, design: Design, extras: Sequence[Extras], request: Request, runtime: Runtime
) -> list[Posterior | Uncorrected]:
    """Return the model's draws for the data, or for each of its copies.

    The copies share the usual number of draws. If those short chains do not converge, each copy
    gets a usual run, which grows until it does.
    """
    if isinstance(model, Instrumental):
        return [instrumental.sample(design, request, runtime)]
    if not design.copies:
        return [_of_one(model, design, extras[0], request, runtime)]
    of_columns = _PER_COLUMN * len(design.matrix.names) / model.chains
    draws = math.ceil(max(DRAWS / len(extras), _FEWEST_DRAWS, of_columns))
    if model.draws is None and draws < DRAWS:
        found = _of_each(replace(model, draws=draws), design, extras, request, runtime)
        if joined.trace_of([each.traced for each in found]).diagnostics.converged:
            usual = replace(found[0].origin, model=replace(found[0].origin.model, draws=None))
            return [replace(found[0], origin=usual), *found[1:]]
    return _of_each(model, design, extras, request, runtime)


def correct(
    by_copy: Sequence[Posterior | Uncorrected], taus: Sequence[float], loss: str, runtime: Runtime
) -> Posterior:
    """Return the posterior of all copies, with LL-LS corrected by the check-loss lines of `taus`.

    Other models stay as they are. A posterior keeps its correction, for any further level.
    """
    found = []
    for draws in by_copy:
        if not isinstance(draws, Posterior):
            from . import llls

            draws = llls.corrected(draws, loss == "density", runtime)
        sources = draws.source, (draws.selecting or draws).source, draws.unshrunk
        for source in sources:
            source.prepare(taus, runtime)
        for source in sources if len(by_copy) > 1 else ():
            source.forget()
        found.append(draws)
    return joined.posterior_of(found) if len(found) > 1 else found[0]


def _of_one(
    model: LLLS | AsymmetricLaplace,
    design: Design,
    extras: Extras,
    request: Request,
    runtime: Runtime,
) -> Posterior | Uncorrected:
    def work() -> Posterior | Uncorrected:
        from . import laplace, llls

        if isinstance(model, LLLS):
            return llls.sample(model, design, extras, request, runtime)
        return laplace.sample(model, design, request, runtime)

    return runtime.aside(work)


def _of_each(
    model: LLLS | AsymmetricLaplace,
    design: Design,
    extras: Sequence[Extras],
    request: Request,
    runtime: Runtime,
) -> list[Posterior | Uncorrected]:
    """Sample each copy under one model, with each "auto" settled by the first.

    If a later copy falls back on a simpler model, all are sampled with that.
    """
    seeds = np.random.default_rng([request.seed, 7]).integers(2**32, size=len(extras)).tolist()

    def of_copy(place: int, model: LLLS | AsymmetricLaplace) -> Posterior | Uncorrected:
        own = request._replace(seed=seeds[place])
        return _of_one(model, design.copies[place], extras[place], own, runtime)

    with runtime.bar("copies", len(extras)) as bar:
        found = [of_copy(0, model)]
        bar.update()
        for place in range(1, len(extras)):
            first = found[0].origin
            found.append(of_copy(place, first.model))
            if (last := found[-1].origin).concessions.simplified:
                found[:-1] = [of_copy(earlier, last.model) for earlier in range(place)]
                found[0] = replace(found[0], origin=_conceding(found[0].origin, first, last))
            bar.update()
    return found


def _conceding(origin: Origin, *others: Origin) -> Origin:
    """Return an origin with the reasons for which other copies settled its model."""
    departures = {option: why for each in others for option, why in each.departures.items()}
    simplified = tuple(option for each in others for option in each.concessions.simplified)
    conceded = replace(origin.concessions, simplified=simplified)
    return replace(origin, departures=departures, concessions=conceded)
