"""What is known about where draws came from."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._design.design import Design
from .._design.matrix.terms import Matrix
from .._design.sampling.survey import Survey
from .._shared.errors import InputError
from .._shared.numeric import Array, without_rounding
from .plan import Concessions, Plan


def _same(fitted: Array, given: Array) -> bool:
    """Say whether two arrays are equal, but for the rounding in an older file's ties."""
    if np.array_equal(fitted, given):
        return True
    return fitted.ndim == given.ndim == 1 and np.array_equal(without_rounding(fitted), given)


@dataclass(frozen=True)
class Origin:
    """Where draws came from, and what that means for a fit.

    Attributes
    ----------
    paired : bool
        Whether a draw's quantiles at different levels come from the same parameters.
    model : LLLS or AsymmetricLaplace, optional
        A built-in model, with every "auto" settled; `departures` says why, by option.
    advice : dict
        The reason, for those of "loss" and "anchor" where "auto" should leave the paper's choice.
    columns : tuple of str
        The design columns that a built-in model was given.
    plan : Plan, optional
        The steps that a built-in model took, given the shape of the data.
    concessions : Concessions
        What it gave up for its chains to converge.
    used, responses, weights : array, optional
        The input rows that a built-in model was fitted to, their responses and their weights.
        Imported draws get `responses` in their first fit.
    grouped : bool
        Whether imported draws had group-level terms that the import did not use.
    survey : Survey, optional
        The design that a built-in model allowed for.
    approximations : tuple of str
        The shortcuts that a built-in model took because the rows are many, in words.
    """

    label: str
    chains: int = 1
    paired: bool = True
    model: Any = None
    departures: dict[str, str] = field(default_factory=dict)
    advice: dict[str, str] = field(default_factory=dict)
    columns: tuple[str, ...] = ()
    plan: Plan | None = None
    concessions: Concessions = field(default_factory=Concessions)
    used: Array | None = None
    responses: Array | None = None
    weights: Array | None = None
    survey: Survey | None = None
    grouped: bool = False
    approximations: tuple[str, ...] = ()

    def sampled_on(self, design: Design, *further: Matrix) -> Origin:
        """Return this origin, with the data that a built-in model was given."""
        columns = tuple(name for matrix in (design.matrix, *further) for name in matrix.names)
        rows = {name: getattr(design, name) for name in ("used", "weights", "survey")}
        return replace(self.bound_to(design), columns=columns, **rows)

    def bound_to(self, design: Design) -> Origin:
        """Return this origin, with the responses that its draws belong to."""
        return replace(self, responses=design.response.identity)

    def with_own_dependence(self, design: Design) -> Design:
        """Return a design with the dependence that these draws allow for, if nobody asked for any.

        Another formula, or another release, may have chosen otherwise on the same rows.
        """
        surveys = [each for each in (self.survey, design.survey) if each]
        if any(each.asked - {"sampling_weights"} for each in surveys):
            return design
        return replace(design, survey=self.survey) if any(e.chosen for e in surveys) else design

    def check(self, design: Design) -> None:
        """Refuse a design with other responses or weights than the draws belong to."""
        for what, fitted, given in (
            ("responses", self.responses, design.response.identity),
            ("weights", self.weights, design.weights),
        ):
            if fitted is not None and not _same(fitted, given):
                raise InputError(
                    f"This posterior was fitted to other data: its {len(fitted)} {what} are not "
                    f"this model's {len(given)}. Use the same rows in the same order, or sample "
                    "anew."
                )
        same = design.survey is None if self.survey is None else self.survey.same_as(design.survey)
        if self.model is not None and not same:
            raise InputError(
                "This posterior was sampled with other clusters or strata than this model has, so "
                "its intervals are not this design's. Sample anew."
            )
