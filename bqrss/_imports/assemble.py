"""Making a posterior of imported arrays, of a function, or of a reader's variables."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._posterior.fields import Field
from .._posterior.noise import Normal, Scipy
from .._posterior.origin import Origin
from .._posterior.posterior import Posterior
from .._posterior.sources import LocationScale, PerLevel
from .._shared.arguments import count, flag, level, levels
from .._shared.errors import InputTypeError
from . import accounting, intake
from .coefficients import Coefficients
from .function import Function
from .variables import GROUPED, Variables


def _location_scale(
    label: str, loc: Field, scale: Field, dist: Any, chains: int | None, shown: list[int | None]
) -> Posterior:
    intake.same_count({"the location": loc, "the scale": scale})
    noise = Normal() if dist is None else Scipy.of(dist, len(loc))
    origin = Origin(label, intake.chain_count(chains, shown, len(loc)))
    return Posterior(LocationScale(loc, scale, noise), origin)


def _per_level(taus: tuple[float, ...], fields: tuple[Field, ...]) -> PerLevel:
    source = PerLevel(taus, fields)
    intake.same_count(source.parts(taus))
    return source


def from_arrays(loc: Any, scale: Any, dist: Any, chains: int | None) -> Posterior:
    """Return the posterior of each row's location and scale."""
    location, shown = intake.stored("loc", loc)
    if np.ndim(scale) == 0 and scale is not None:
        scale = np.full(len(location), scale)
    elif shown and np.shape(scale) == (shown, len(location) // shown):
        scale = np.asarray(scale)[:, :, None] if not hasattr(scale, "dims") else scale
    spread, also = intake.stored("scale", scale, scale_link="identity")
    label = "imported location and scale"
    return _location_scale(label, location, spread, dist, chains, [shown, also])


def from_levels(what: str, given: Any, chains: int | None, paired: bool) -> Posterior:
    """Return the posterior of a dict from tau to "quantiles" or to "coefficients"."""
    if not isinstance(given, Mapping):
        raise InputTypeError(
            f"{what} must be a dict from tau to draws; got {type(given).__name__}. "
            + intake.PREDICTIVE
        )
    take: Callable[..., Any] = intake.stored if what == "quantiles" else intake.coefficients
    taus = levels(list(given))
    taken = [take(f"{what}[{t:g}]", part) for t, part in zip(taus, given.values(), strict=True)]
    source = _per_level(taus, tuple(field for field, _ in taken))
    known = intake.chain_count(chains, [shown for _, shown in taken], len(source))
    return Posterior(source, Origin(f"imported {what}", known, flag("paired", paired)))


def from_function(f: Any, chains: int | None) -> Posterior:
    """Return the posterior of a function of tau."""
    if not callable(f):
        raise InputTypeError(f"f must be a function of tau; got {type(f).__name__}.")
    known = 1 if chains is None else count("chains", chains, 1)
    return Posterior(Function(f), Origin("imported function of tau", known))


def from_variables(
    variables: Variables,
    loc: Any,
    scale: Any,
    coef: Any,
    log_scale: Any,
    df: Any,
    dist: Any,
    tau: Any,
) -> Posterior:
    """Return the posterior that a reader's variables hold, given the user's names for them."""
    tau = variables.level(tau) if dist is None and df is None else tau
    location = variables.location(loc, coef, others=(scale, df, "quantile"))
    label, ignored = f"imported from {variables.label}", []
    if tau is not None:
        chains = intake.chain_count(variables.chains, [], len(location))
        found = Posterior(_per_level((level(tau),), (location,)), Origin(label, chains))
        own = re.escape(str(scale))
        ignored = [n for n in variables.names if re.match(rf"(?i)({own}$|b_{own}_)", n)]
    else:
        spread, dist = variables.scale(scale, log_scale), variables.distribution(df, dist)
        found = _location_scale(label, location, spread, dist, variables.chains, [])
    unused = accounting.unused(variables, ignored)
    grouped = isinstance(location, Coefficients) and any(map(GROUPED.fullmatch, unused))
    return replace(found, origin=replace(found.origin, grouped=grouped))
