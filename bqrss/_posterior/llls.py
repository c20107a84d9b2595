"""The location, log-scale model and its extensions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arguments import choice, strict_class
from .._design.design import Design, Matrix
from .._errors import InputError, InputTypeError
from .._runtime import Runtime
from . import safeguards as rules
from .builtin import BuiltIn
from .discrepancy import Discrepancy
from .draws import Draws
from .noise import Noise, Normal, Spline
from .origin import Origin
from .sources import LocationScale


@strict_class
@dataclass(frozen=True, kw_only=True, repr=False)
class LLLS(BuiltIn):
    """The location, log-scale model y = x'xi + exp(x'gamma) e, sampled with emcee.

    Each "auto" keeps the paper's choice unless the data reject it, and the summary says so.

    Parameters
    ----------
    scale : str, optional
        A formula for the scale, such as ``"x1 + x2"``; ``"1"`` is homoscedastic. By default the
        scale has the terms of the model's formula.
    location : str, optional
        A formula for the location, if it should be richer than the model's, such as
        ``"bs(x, df=6)"``. The tables still use the model's own terms.
    link : {"auto", "log", "linear"}
        Whether the log of the scale (the paper) or the scale itself is linear in the covariates.
    errors : {"auto", "normal", "flexible"}
        Normal errors (the paper), or a density learned from the data.
    prior : {"cauchy", "horseshoe"}
        The paper's half-Cauchy(0, 5) scale for each coefficient, or a learned global shrinkage.
    discrepancy : {"auto", "none", "linear"}
        Whether each quantile gets a linear correction, for data whose distribution changes shape
        with the covariates. "auto" applies only if `scale`, `location`, `link` and `errors` are
        all left as they are.
    draws : int, optional
        Draws to keep from each chain. By default 500 are kept, from a run that doubles, up to 16
        times that length, until R-hat is at most 1.01 and bulk ESS is at least 400.
    warmup : int, optional
        Steps to discard from each chain: by default 50, or 100 with few rows for each column.
    chains : int, default 4
        The number of chains.
    moves : emcee move or list, optional
        emcee's own moves in place of the model-aware one. They need very long runs.

    References
    ----------
    Feldman, J. and Kowal, D. R. Bayesian quantile regression with subset selection: a decision
    analysis perspective. Section 4.1 and supplement C.

    Examples
    --------
    >>> LLLS(prior="horseshoe")
    LLLS(prior='horseshoe')
    """

    scale: str | None = None
    location: str | None = None
    link: str = "auto"
    errors: str = "auto"
    prior: str = "cauchy"
    discrepancy: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("link", self.link, ("auto", "log", "linear"))
        choice("errors", self.errors, ("auto", "normal", "flexible"))
        choice("prior", self.prior, ("cauchy", "horseshoe"))
        choice("discrepancy", self.discrepancy, ("auto", "none", "linear"))
        for role, text in self._formulas().items():
            if not isinstance(text, str) or not text.strip():
                raise InputTypeError(
                    f"{role} must be a formula such as 'x1 + x2' or '1'; got {text!r}."
                )

    def _formulas(self) -> dict[str, str]:
        given = {"location": self.location, "scale": self.scale}
        return {role: text for role, text in given.items() if text is not None}

    def _sample(
        self,
        design: Design,
        matrices: Mapping[str, Matrix],
        taus: Sequence[float],
        safeguards: bool,
        rng: np.random.Generator,
        runtime: Runtime,
    ) -> Draws:
        from .sampler import mode, problem, run

        matrix = design.matrix
        if self.discrepancy == "linear" and len(design.y) < 3 * len(matrix.names):
            raise InputError(
                f"discrepancy='linear' needs 3 rows for each of the {len(matrix.names)} columns; "
                f"got {len(design.y)}. Use discrepancy='none'."
            )
        standard = problem.Problem(
            design, matrices.get("location", matrix), matrices.get("scale", matrix)
        )
        pilot, guarded = mode.Pilot(standard), safeguards and not standard.crowded
        link, errors, reasons = rules.choose_model(pilot, self.link, self.errors, guarded)
        start = pilot.start(link, errors, self.prior)
        coef, trace = run.sample(standard, start, self, rng, runtime)
        location, scale, theta = standard.fields(start.likelihood, coef)
        noise: Noise = Spline(start.likelihood.knots, theta) if errors == "flexible" else Normal()

        means = location.mean(runtime), scale.mean(runtime)
        seed = int(rng.integers(2**32))
        extra = Discrepancy(
            matrix.x, matrix.intercept, design.y, design.weights, *means, noise, seed
        )
        density = rules.prefer_density(extra)
        extra.density = bool(density)
        free = (self.link, self.errors) == ("auto", "auto") and not matrices
        if (
            self.discrepancy == "auto"
            and guarded
            and free
            and (why := rules.reject_shape(extra, runtime))
        ):
            reasons["discrepancy"] = why
        corrected = self.discrepancy == "linear" or "discrepancy" in reasons
        settled = replace(
            self, link=link, errors=errors, discrepancy="linear" if corrected else "none"
        )
        origin = Origin(
            settled._label(),
            trace.chains,
            model=settled,
            departures=reasons,
            density=density,
            importance=standard.importance(coef),
            untested=safeguards and standard.crowded and "auto" in (self.link, self.errors),
        ).sampled_on(design, *matrices.values())
        source = LocationScale(location, scale, noise, extra if corrected else None)
        return Draws(source, origin, trace)

    def _label(self) -> str:
        parts = [
            f"{self.link} scale" + (f" ~ {self.scale}" if self.scale else ""),
            f"{self.errors} errors",
        ]
        parts += [f"location ~ {self.location}"] * bool(self.location)
        parts += ["horseshoe prior"] * (self.prior == "horseshoe")
        parts += ["linear discrepancy"] * (self.discrepancy == "linear")
        return f"LL-LS ({', '.join(parts)})"
