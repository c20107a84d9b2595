"""The model with instruments, which solves equations and runs no chains."""

from __future__ import annotations

import numpy as np

from .._design.design import Design
from .._instrumental.source import Structural
from .._instrumental.system import System
from .._posterior.diagnostics import Trace
from .._posterior.origin import Origin
from .._posterior.plan import Plan
from .._posterior.posterior import Posterior
from .._shared.runtime import Runtime
from .options import Instrumental, Request

_LABEL = "Instrumental quantile regression (smoothed equations; draws from a normal approximation)"


def model_of(design: Design) -> Instrumental:
    """Return the model of a design with instruments."""
    assert design.instruments is not None
    return Instrumental(
        tuple(np.array(design.matrix.names)[design.instruments.endogenous].tolist())
    )


def sample(design: Design, request: Request, runtime: Runtime) -> Posterior:
    """Return the draws. Their trace has the noise of the instruments' equations at the median."""
    model, source = model_of(design), Structural(System.of(design), request.seed)
    source.prepare(request.taus, runtime)
    values = source.noise(0.5)[:, -len(model.focus) :]
    trace = Trace(tuple(f"equation of {name}" for name in model.focus), values, 1)
    plan = Plan(
        design.dependence.rows, design.dependence.repetition, surveyed=design.survey is not None
    )
    return Posterior(source, Origin(_LABEL, model=model, plan=plan).sampled_on(design), trace)
