"""The built-in models as users specify them."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from .._design.matrix.identification import determining
from .._design.matrix.terms import Matrix
from .._shared.arguments import choice, count, flag, names, strict_class
from .._shared.errors import InputError, InputTypeError, listing
from .._shared.numeric import Array

MOST_DENSE = 2_000  # the most columns for a sampler that holds all of them at once
_MOST_CHAINS, _MOST_DRAWS = 256, 1_000_000  # the latter in all chains together
SIMPLER = {"errors": "normal", "scale": "1"}  # what "auto" turns to, if the chains cannot converge


@dataclass(frozen=True, kw_only=True, repr=False)
class BuiltIn:
    """A model that bqrss samples with emcee."""

    draws: int | None = None
    warmup: int | None = None
    chains: int = 4
    moves: Any = None

    def __post_init__(self) -> None:
        count("chains", self.chains, 1, _MOST_CHAINS)
        if self.draws is not None:
            count("draws", self.draws, max(8, -(-20 // self.chains)), _MOST_DRAWS // self.chains)
        if self.warmup is not None:
            count("warmup", self.warmup, 0, _MOST_DRAWS)

    def __repr__(self) -> str:
        given = [f for f in fields(self) if getattr(self, f.name) != f.default]
        arguments = ", ".join(f"{f.name}={getattr(self, f.name)!r}" for f in given)
        return f"{type(self).__name__}({arguments})"


@strict_class
@dataclass(frozen=True, kw_only=True, repr=False)
class LLLS(BuiltIn):
    """The location, log-scale model y = x'xi + exp(x'gamma) e, sampled with emcee.

    Under ``safeguards=False`` each "auto" is the paper's choice. The summary names the choices.

    Parameters
    ----------
    scale : str, optional
        A formula for the scale, such as ``"x1 + x2"``; ``"1"`` is homoscedastic. By default the
        scale has the terms of the model's formula, without its groups. ``"x + (1|g)"`` lets
        groups differ in spread.
    location : str, optional
        A formula for the location, if it should be richer than the model's, such as
        ``"bs(x, df=6)"``. The tables still use the model's own terms.
    focus : str or list of str, optional
        Terms whose effects are the point of the analysis, where the others are controls. They are
        never shrunk, and are guarded from the controls that are. They are in every subset, with the
        coefficients and intervals of ``res.full``.
    link : {"auto", "log", "linear"}
        Whether the log of the scale (the paper) or the scale itself is linear in the covariates.
    errors : {"auto", "normal", "flexible"}
        Normal errors (the paper), or a density learned from the data. For this option and for
        `link`, "auto" compares posterior modes before sampling, on at most 10,000 rows.
    prior : {"auto", "separate", "pooled", "horseshoe", "cauchy"}
        "auto" is "separate": a weak prior gives the estimates, unshrunk, and the horseshoe selects
        the subsets. With under 10 rows for each column, predictions and subsets fade into those of
        "pooled", and the estimates of all terms are debiased. Under "pooled" half of the estimates'
        draws have the horseshoe, which predicts a little better and shrinks modest effects.
        "horseshoe" has it in all, and "cauchy" is the paper's half-Cauchy(0, 5) scale for each
        coefficient.
    discrepancy : {"auto", "none", "linear"}
        Whether each quantile gets a linear correction, which lets the distribution change shape
        with the covariates. "auto" is "linear". It needs 3 rows for each column.
    approximate : bool, default True
        Whether a fit of over 10,000 rows may sum up most of them in a quadratic log likelihood,
        integrate group effects out, and linearise the link of the scale. Each shortcut is checked,
        is dropped if it fails, and is named in the summary.
    draws : int, optional
        Draws to keep from each chain. By default 500 are kept, from a run that grows until R-hat
        is at most 1.01 and bulk ESS is at least 400. It stops if that would take over 16 times its
        length, and the safeguards then turn to a simpler model.
    warmup : int, optional
        Steps to discard from each chain: by default 60; 80 with under 20 rows for each column; or
        else 120 with groups, or with few rows under the paper's prior.
    chains : int, default 4
        The number of chains. With 20 rows for each column, the default prior runs half as many
        more under the horseshoe, to select.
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
    focus: Any = None
    link: str = "auto"
    errors: str = "auto"
    prior: str = "auto"
    discrepancy: str = "auto"
    approximate: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("link", self.link, ("auto", "log", "linear"))
        choice("errors", self.errors, ("auto", "normal", "flexible"))
        choice("prior", self.prior, ("auto", "cauchy", "horseshoe", "pooled", "separate"))
        choice("discrepancy", self.discrepancy, ("auto", "none", "linear"))
        flag("approximate", self.approximate)
        if self.focus is not None and not isinstance(self.focus, str):  # a list has no hash
            object.__setattr__(self, "focus", names("focus", self.focus))
        for role, text in formulas(self).items():
            if not isinstance(text, str) or not text.strip():
                raise InputTypeError(
                    f"{role} must be a formula such as 'x1 + x2' or '1'; got {text!r}."
                )


@strict_class
@dataclass(frozen=True, kw_only=True, repr=False)
class AsymmetricLaplace(BuiltIn):
    """Linear quantiles under an asymmetric Laplace likelihood, with one posterior for each tau.

    This is the paper's AL_Bayes. Draws at different levels are not paired.

    Parameters
    ----------
    prior : {"lasso", "weak"}
        The adaptive lasso, or wide normal priors.
    sandwich : bool, default True
        The likelihood is a working one, and its own intervals are far too narrow at extreme
        levels. This rescales the draws about their mean to the sandwich covariance of Yang, Wang
        and He (2016). It is left out with fewer than 3 rows for each coefficient.
    draws, warmup, chains, moves
        As in `LLLS`.

    References
    ----------
    Feldman, J. and Kowal, D. R. Bayesian quantile regression with subset selection: a decision
    analysis perspective. Section 4.1 and supplement F.3.
    """

    prior: str = "lasso"
    sandwich: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("prior", self.prior, ("lasso", "weak"))
        flag("sandwich", self.sandwich)


@dataclass(frozen=True)
class Instrumental:
    """The model that a formula with instruments gets. `focus` names its endogenous columns."""

    focus: tuple[str, ...]


Model = LLLS | AsymmetricLaplace | Instrumental


class Request(NamedTuple):
    """What a fit asks of a model."""

    taus: tuple[float, ...]
    safeguards: bool
    seed: int


def focus_of(model: Any, matrix: Matrix) -> Array:
    """Mark the columns of a model's terms of interest: a focus, or the endogenous ones."""
    if isinstance(model, Instrumental):
        return np.isin(matrix.names, model.focus)
    marks = np.zeros(len(matrix.names), bool)
    for name in names("focus", getattr(model, "focus", None) or ()):
        if controls := determining(matrix, name):
            raise InputError(
                f"focus names {name!r}, which follows exactly from {listing(controls)}, so no data "
                "can tell its effect from theirs. Leave those out. If the term was assigned to "
                "whole groups, use cluster= or (1|g) for them."
            )
        marks[matrix.columns_of(name, "focus")] = True
    if matrix.intercept is not None and marks[matrix.intercept]:
        raise InputError("focus names the intercept, which is never shrunk or left out. Omit it.")
    return matrix.with_lines(marks)


def has_scale(model: object) -> bool:
    """Say whether a model gives each row a scale."""
    return isinstance(model, LLLS)


def formulas(model: object) -> dict[str, str]:
    """Return a model's own formulas, by role."""
    given = {"location": model.location, "scale": model.scale} if isinstance(model, LLLS) else {}
    return {role: text for role, text in given.items() if text is not None}
