"""The way in to the built-in models. Calling it loads numba and emcee."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._design.design import Design, Matrix
from .._posterior.posterior import Posterior
from .._runtime import Runtime
from .options import LLLS, AsymmetricLaplace


def sample(
    model: LLLS | AsymmetricLaplace,
    design: Design,
    matrices: Mapping[str, Matrix],
    taus: Sequence[float],
    safeguards: bool,
    seed: int,
    runtime: Runtime,
) -> Posterior:
    """Return a model's posterior, given the matrices of its own formulas."""
    from . import laplace, llls

    rng = np.random.default_rng(seed)
    if isinstance(model, LLLS):
        return llls.sample(model, design, matrices, safeguards, rng, runtime)
    return laplace.sample(model, design, taus, rng, runtime)
