"""Sampling the location, log-scale model and its extensions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._checkloss.discrepancy import Discrepancy
from .._design.design import Design, Matrix
from .._errors import InputError
from .._posterior.noise import Noise, Normal, Spline
from .._posterior.origin import Origin
from .._posterior.posterior import Posterior
from .._posterior.sources import LocationScale
from .._runtime import Runtime
from . import safeguards as rules
from .options import LLLS
from .sampler import mode, problem, run


def sample(
    model: LLLS,
    design: Design,
    matrices: Mapping[str, Matrix],
    safeguards: bool,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Posterior:
    """Return the posterior, given the matrices of the model's own formulas."""
    matrix = design.matrix
    if model.discrepancy == "linear" and len(design.y) < 3 * len(matrix.names):
        raise InputError(
            f"discrepancy='linear' needs 3 rows for each of the {len(matrix.names)} columns; "
            f"got {len(design.y)}. Use discrepancy='none'."
        )
    columns = matrices.get("location", matrix), matrices.get("scale", matrix)
    standard = problem.Problem(design, *columns)
    pilot, guarded = mode.Pilot(standard), safeguards and not standard.crowded
    link, errors, reasons = rules.choose_model(pilot, model.link, model.errors, guarded)
    start = pilot.start(link, errors, model.prior)
    coef, trace = run.sample(standard, start, model, rng, runtime)
    location, scale, theta = standard.fields(start.likelihood, coef)
    noise: Noise = Spline(start.likelihood.knots, theta) if errors == "flexible" else Normal()

    means, seed = (location.mean(runtime), scale.mean(runtime)), int(rng.integers(2**32))
    extra = Discrepancy(matrix.x, matrix.intercept, design.y, design.weights, *means, noise, seed)
    density = rules.prefer_density(extra)
    extra.density = bool(density)
    free = (model.link, model.errors, model.discrepancy) == ("auto",) * 3 and not matrices
    if guarded and free and (why := rules.reject_shape(extra, runtime)):
        reasons["discrepancy"] = why
    corrected = model.discrepancy == "linear" or "discrepancy" in reasons
    settled = replace(
        model, link=link, errors=errors, discrepancy="linear" if corrected else "none"
    )
    origin = Origin(
        _label(settled),
        trace.chains,
        model=settled,
        departures=reasons,
        density=density,
        importance=standard.importance(coef),
        untested=safeguards and standard.crowded and "auto" in (model.link, model.errors),
    ).sampled_on(design, *matrices.values())
    source = LocationScale(location, scale, noise, extra if corrected else None)
    return Posterior(source, origin, trace)


def _label(model: LLLS) -> str:
    scale = f"{model.link} scale ~ {model.scale}" if model.scale else f"{model.link} scale"
    parts = [scale, f"{model.errors} errors"]
    if model.location:
        parts.append(f"location ~ {model.location}")
    if model.prior == "horseshoe":
        parts.append("horseshoe prior")
    if model.discrepancy == "linear":
        parts.append("linear discrepancy")
    return f"LL-LS ({', '.join(parts)})"
