"""The way in to the built-in models. Calling it loads numba and emcee."""

from __future__ import annotations

from collections.abc import Mapping

from .._design.design import Design, Matrix
from .._posterior.posterior import Posterior
from .._runtime import Runtime
from .options import LLLS, AsymmetricLaplace, Request


def sample(
    model: LLLS | AsymmetricLaplace,
    design: Design,
    matrices: Mapping[str, Matrix],
    request: Request,
    runtime: Runtime,
) -> Posterior:
    """Return a model's posterior, given the matrices of its own formulas."""
    from . import laplace, llls

    if isinstance(model, LLLS):
        return llls.sample(model, design, matrices, request, runtime)
    return laplace.sample(model, design, request, runtime)
