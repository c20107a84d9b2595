"""The way in to the built-in models. Calling it loads numba and emcee."""

from __future__ import annotations

from .._design.design import Design, Extras
from .._posterior.posterior import Posterior
from .._shared.runtime import Runtime
from .options import LLLS, AsymmetricLaplace, Request


def sample(
    model: LLLS | AsymmetricLaplace,
    design: Design,
    extras: Extras,
    request: Request,
    runtime: Runtime,
) -> Posterior:
    """Return a model's posterior, given what its own formulas make of the data."""

    def work() -> Posterior:
        from . import laplace, llls

        if isinstance(model, LLLS):
            return llls.sample(model, design, extras, request, runtime)
        return laplace.sample(model, design, request, runtime)

    return runtime.aside(work)
