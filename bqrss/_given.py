"""What `fit` is given as its posterior: its checks, and the levels and units that it implies."""

from __future__ import annotations

from typing import Any

from ._analysis.options import Options, units_of
from ._decision.units import Units
from ._design.design import Design
from ._draws import Draws, unwrap
from ._imports.intake import PREDICTIVE
from ._models import instrumental
from ._models.options import (
    LLLS,
    AsymmetricLaplace,
    Instrumental,
    focus_of,
    has_scale,
)
from ._posterior.posterior import Posterior
from ._shared.arguments import DEFAULT_TAUS
from ._shared.errors import InputError, InputTypeError

Given = LLLS | AsymmetricLaplace | Instrumental | Posterior


def _with_instruments(posterior: Any, loss: Any, design: Design) -> Given:
    if loss == "density":
        raise InputError("A model with instruments gives the rows no scales. Leave loss= out.")
    if isinstance(posterior, Draws) and unwrap(posterior).source.equations:
        return unwrap(posterior)
    if not isinstance(posterior, Instrumental | None):
        raise InputError(
            "A formula with instruments is a model of its own, and any other would take the "
            "endogenous terms for exogenous. Leave posterior= out."
        )
    return instrumental.model_of(design)


def checked(posterior: Any, loss: Any, design: Design) -> Given:
    """Return the model to sample, or the draws to take, if that suits the design and the loss."""
    if design.instruments:
        return _with_instruments(posterior, loss, design)
    if posterior is None:
        return LLLS()
    if isinstance(posterior, Draws):
        return unwrap(posterior)
    if not isinstance(posterior, LLLS | AsymmetricLaplace):
        hint = f" Wrap draws with a constructor of Draws. {PREDICTIVE}"
        if isinstance(posterior, type):
            hint = f" Call the class: {posterior.__name__}()."
        raise InputTypeError(
            "posterior must be LLLS(), AsymmetricLaplace() or Draws; got "
            f"{type(posterior).__name__}.{hint}"
        )
    if loss == "density" and not has_scale(posterior):
        raise InputError(
            "loss='density' needs a scale for each row, which AsymmetricLaplace lacks. Leave "
            "loss= out."
        )
    return posterior


def levels_for(tau: Any, q: Any, given: Given) -> Any:
    """Return the levels asked for, or else those that the draws were made for, or the default."""
    if tau is not None and q is not None:
        raise InputTypeError("tau and q are two names of one argument. Give one of them.")
    own = given.taus if isinstance(given, Posterior) else None
    return next(value for value in (tau, q, own, DEFAULT_TAUS) if value is not None)


def units_for(design: Design, given: Given, options: Options) -> Units:
    """Return what is selected as a whole, with what every subset must hold."""
    model = given.origin.model if isinstance(given, Posterior) else given
    return units_of(design.matrix, options, focus_of(model, design.matrix) | design.in_every_subset)
