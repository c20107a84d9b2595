"""The way in to the built-in models. Those that run chains load numba and emcee."""

from __future__ import annotations

from .._design.design import Design, Extras
from .._posterior.posterior import Posterior
from .._shared.runtime import Runtime
from . import instrumental
from .options import LLLS, Instrumental, Model, Request


def sample(
    model: Model,
    design: Design,
    extras: Extras,
    request: Request,
    runtime: Runtime,
) -> Posterior:
    """Return a model's posterior, given what its own formulas make of the data."""
    if isinstance(model, Instrumental):
        return instrumental.sample(design, request, runtime)

    def work() -> Posterior:
        from . import laplace, llls

        if isinstance(model, LLLS):
            return llls.sample(model, design, extras, request, runtime)
        assert not isinstance(model, Instrumental)
        return laplace.sample(model, design, request, runtime)

    return runtime.aside(work)
