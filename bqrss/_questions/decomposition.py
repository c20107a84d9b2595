"""The gap between two groups' observed quantiles, split into composition and structure."""

from __future__ import annotations

from typing import Any

from .._analysis.fit import Fit
from .._design.new_rows.covariates import Covariates
from .._shared.errors import InputError, listing
from . import by_term
from .doubly_robust import Effect, Modelled, Smoothing, answer, corrected, summed
from .marginal import Answer
from .scenarios import Scenario, Study

_APART = (
    "The parts of the gap are withheld, since the groups' covariates hardly overlap: too few rows "
    "with {0} = {1} are like those with {0} = {2}. Try the other reference=, or fit the rows where "
    "both groups occur."
)


def _two_groups(variables: Covariates, group: Any, reference: Any) -> list[Any]:
    """Return a variable's two levels, with the reference first."""
    column = variables.column(group, "group")
    values = variables.values(group) or []
    if len(values) != 2:
        raise InputError(
            f"group must have two levels, and {group!r} has "
            f"{variables.frame[column].nunique():,}. Fit the rows of two, or make a 0/1 column."
        )
    if reference is not None and reference not in values:
        raise InputError(
            f"reference must be one of {listing(map(repr, values))}; got {reference!r}."
        )
    return values[::-1] if reference is not None and reference == values[1] else values


def gap(res: Fit, group: Any, reference: Any) -> str:
    """Return in words which gap `decompose` splits."""
    first, second = _two_groups(Covariates(res.design), group, reference)
    return f"{group} = {second} less {group} = {first}"


def _parts(
    study: Study, first: Scenario, second: Scenario, between: Scenario, alpha: float
) -> dict[str, Effect]:
    """Return the total, and its parts if the first group has rows like the second's.

    The composition compares the first group under two sets of weights, and the structure is the
    rest of the total.
    """
    unsmoothed = Smoothing.of(study, [first, second], raw=True)
    smoothing = Smoothing.of(study, [first, between] if between.overlaps else [first])
    heaped = unsmoothed.heaped | smoothing.heaped
    unsmoothed, smoothing = (each._replace(heaped=heaped) for each in (unsmoothed, smoothing))
    of_first = Modelled.of(study, first, smoothing)
    low, high = corrected(study, first, unsmoothed, of_first), corrected(study, second, unsmoothed)
    total = summed(study, [high], [low], unsmoothed, alpha)
    if not between.overlaps:
        return {"total": total}
    start, end = corrected(study, first, smoothing, of_first), corrected(study, between, smoothing)
    composition = summed(study, [end], [start], smoothing, alpha)
    of_both = unsmoothed._replace(scarce=unsmoothed.scarce | smoothing.scarce)
    structure = summed(study, [high, start], [low, end], of_both, alpha)
    structure = structure._replace(
        estimate=total.estimate - composition.estimate, modelled=composition.modelled
    )
    return {"total": total, "composition": composition, "structure": structure}


def decompose(res: Fit, group: Any, reference: Any, detail: Any, alpha: float) -> Answer:
    """Return the gap between two groups' quantiles, with its parts and any terms' shares."""
    study = Study(res, "decompose")
    whole = study.members.whole
    variables = Covariates(res.design, whole.lines.columns)
    column = variables.column(group, "group")
    levels = _two_groups(variables, group, reference)
    if variables.is_of_groups(group) or variables.is_left_out(group):
        raise InputError(
            f"These results have no coefficient of {group!r}: fixed effects absorb it, or it was "
            "left out. Use res.full, with random effects or cluster= in place of fixed ones."
        )
    terms = by_term.Terms.of(res, whole.lines.columns, group, levels[0], detail)
    marks = [(variables.frame[column] == value).to_numpy() for value in levels]
    first, second = map(study.observed, marks)
    between = study.at_level(marks[1], whole.rows(variables.matrix_at({column: levels[0]})).x)
    parts = _parts(study, first, second, between, alpha)
    if not between.overlaps:
        reason = _APART.format(group, *levels)
        return answer(res, {**parts, "composition": reason, "structure": reason})
    if terms is None:
        return answer(res, parts)
    return answer(
        res, {**parts, **by_term.shares(study, terms, first, second, between, parts, alpha)}
    )
