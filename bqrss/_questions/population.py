"""What would happen to the population's quantiles, if its covariates were otherwise."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._analysis.fit import Fit
from .._design.design import Design
from .._design.new_rows import absorbed, newdata
from .._design.new_rows.covariates import Covariates, NoSlope
from .._shared.arguments import names as as_names
from .._shared.errors import InputError
from .._shared.numeric import Array
from .doubly_robust import Effect, answer, compared
from .marginal import ABSORBED, FLAT, Answer
from .mixture import Members
from .scenarios import Scenario, Study

_APART = (
    "The effect of {0} is withheld, since the covariates of its groups hardly overlap: too few "
    "rows at one level are like the others. Use among= for the rows that have their like at both "
    "levels, or take its marginal effect, which rests on the formula."
)
_APART_AMONG = (
    "The effect of {0} is withheld, since the rows of among= and those at one of its levels hardly "
    "overlap. That is always so where other terms settle the level, as the group and the date do "
    "in a difference in differences. Take its marginal effect, which rests on the formula."
)
_NO_ROOM = (
    "The effect of {0} is withheld, since too few rows are like those that it shifts. Take its "
    "marginal effect, which rests on the formula."
)
_UNLIKE = (
    "The effect is withheld, since the new rows and the fit's hardly overlap. Make a smaller "
    "change, or use predict or simulate, which extend the formula's lines."
)


def _of_variable(
    study: Study, variables: Covariates, name: str, among: Array, alpha: float
) -> Iterator[tuple[str, Effect | str]]:
    """Yield the label of each contrast or of the slope, and its effect or the reason for none."""
    whole, width, baseline = study.members.whole, len(study.res.matrix.names), None
    for label, change, start in variables.changes(name, {}):
        if change[:, width:].any() or variables.is_of_groups(name):
            yield label, ABSORBED
        elif not change[:, :width][:, whole.lines.columns].any():
            yield label, "" if variables.is_left_out(name) else FLAT.format(name)
        elif start is None:
            down, up, distance = study.shifted(among, whole.rows(change[:, :width]).x)
            effect = compared(study, down, up, alpha, distance)
            yield label, effect or _NO_ROOM.format(label)
        else:
            baseline = baseline or study.at_level(among, whole.rows(start[:, :width]).x)
            level = study.at_level(among, whole.rows((start + change)[:, :width]).x)
            reason = _APART if among.all() else _APART_AMONG
            yield label, compared(study, baseline, level, alpha) or reason.format(label)


def effects(res: Fit, variable: Any, new: Any, among: Array, alpha: float) -> Answer:
    """Return the effects of some variables, or of new rows, on the marked rows' quantiles."""
    if variable is not None and new is not None:
        raise InputError("Give a variable to change or the new rows themselves, not both.")
    if new is not None and set(res.design.imputed) - {res.design.response.name}:
        raise InputError(
            "new= is compared with the fit's rows, which differ between the imputed copies. Name "
            "the variable to change."
        )
    study = Study(res, "population_effects")
    if new is not None:
        changed = _of_new(study, new, among)
        if absorbed.are_changed(res.design, new):
            return answer(res, {"new": ABSORBED})
        return answer(
            res, {"new": compared(study, study.observed(among), changed, alpha) or _UNLIKE}
        )

    variables = Covariates(res.design, study.members.whole.lines.columns)
    names = variables.columns if variable is None else as_names("variable", variable)
    if not names:
        raise InputError("There is no variable to take the effect of. Add a term to the formula.")
    found: dict[str, Effect | str] = {}
    for name in names:
        try:
            found.update(_of_variable(study, variables, name, among, alpha))
        except NoSlope as error:
            if variable is not None and len(names) == 1:
                raise
            found[name] = str(error)
    return answer(res, found)


def _own_weights(design: Design, new: Any) -> Array | None:
    """Return the weights that new rows hold in the column of the fit's own, if they have it."""
    name = design.weights_name
    if not name or name not in (frame := newdata.as_rows(design, new)):
        return None
    weights = newdata.vector(name, frame[name].to_numpy(), len(frame), None)
    if not (weights[~np.isnan(weights)] >= 0).all() or not np.nansum(weights) > 0:
        raise InputError(f"The weights {name!r} in new must be 0 or more, and not all 0.")
    return weights


def _of_new(study: Study, new: Any, among: Array) -> Scenario:
    """Return new rows' population. With the fit's labels and weights, they are its rows."""
    design, whole = study.res.design, study.members.whole
    rows, complete, index = whole.new_rows(new)
    weights = _own_weights(design, new)
    own = design.used if index.equals(design.index) else np.ones(len(index), bool)
    labelled = index.equals(design.index) or index.equals(design.index[design.used])
    if labelled and weights is None and np.ptp(design.weights) > 0 and complete[own].all():
        labelled = not _is_reordered(whole.own_rows.x, rows.x[own[complete]])
    if labelled and (weights is None or _proportional(weights[own], design.weights)):
        wanted = np.flatnonzero(own)[among]
        if lacking := int((~complete[wanted]).sum()):
            raise InputError(f"new lacks values in {lacking} of the fit's rows. Fill them in.")
        rows = rows.part(np.cumsum(complete)[wanted] - 1)
        return study.changed(among, Members.of(whole, rows))
    if not among.all():
        raise InputError("among= picks the fit's rows, so new must have their index. Filter both.")
    if weights is None and np.ptp(design.weights) > 0:
        column = repr(design.weights_name) if design.weights_name else "of weights by its name"
        raise InputError(
            "The fit has weights, and new has other rows without them. Keep the fit's index and "
            f"order, or give the fit and new the column {column}."
        )
    weights = np.ones(len(index)) if weights is None else weights
    if (lacking := int((~complete | np.isnan(weights)).sum())) or not len(index):
        raise InputError(
            f"new must hold complete rows, and {lacking} of its {len(index)} lack a value. Fill or "
            "drop those."
        )
    return study.another_sample(Members.of(whole, rows), weights)


def _is_reordered(old: Array, new: Array) -> bool:
    """Say whether a column has its old values in another order, as after `reset_index`."""
    moved = (old != new).any(axis=0)
    return bool(
        (np.sort(old[:, moved], axis=0) == np.sort(new[:, moved], axis=0)).all(axis=0).any()
    )


def _proportional(first: Array, second: Array) -> bool:
    return bool(np.allclose(first / first.sum(), second / second.sum(), rtol=1e-5, atol=0))
