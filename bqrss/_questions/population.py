"""What would happen to the population's quantiles, if its covariates were otherwise."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._analysis.intervals import describe
from .._design.design import Design
from .._design.new_rows import absorbed, newdata
from .._design.new_rows.covariates import Covariates, NoSlope
from .._design.sampling import meat
from .._shared.arguments import names as as_names
from .._shared.errors import InputError, listing
from .._shared.numeric import Array
from . import support
from .distribution import Distribution
from .marginal import ABSORBED, FLAT, MEASURES, Answer
from .mixture import Population, Quantiles

_SHIFT = 0.1  # in sds of the columns, to each side; a smaller one would magnify rounding


class _Scenario(NamedTuple):
    """A population's quantiles, and the places of its rows among the fit's, if they are those."""

    quantiles: Quantiles
    places: Array | None


class _Effect(NamedTuple):
    """An estimate at each level, and its draws as (draw, tau)."""

    estimate: Array
    draws: Array


def _draws(res: Fit, scenarios: Sequence[_Scenario]) -> Array:
    """Return draws of the populations' quantiles as (scenario, draw, tau), with the rows' noise."""
    centres, deviations, _ = map(list, zip(*(each.quantiles for each in scenarios), strict=True))
    shape = len(scenarios), len(res.taus)
    of_fit, apart = np.zeros((res.design.nobs, *shape)), []
    for k, (quantiles, places) in enumerate(scenarios):
        if places is None:
            apart.append(np.zeros((len(quantiles.influence), *shape)))
            apart[-1][:, k] = quantiles.influence
        else:
            of_fit[places, k] = quantiles.influence
    found = meat.of_sums(res.design.dependence, res.design.groups, of_fit.reshape(len(of_fit), -1))
    every = np.vstack([found.values, *(each.reshape(len(each), -1) for each in apart)])
    variances, axes = np.linalg.eigh(every.T @ every)
    root = axes * np.sqrt(variances.clip(0)) @ axes.T

    rng, count = np.random.default_rng(0), len(deviations[0])
    tails = meat.student_factors(found.degrees, count, rng)
    noise = tails * rng.standard_normal((count, len(root))) @ root
    noise = (noise - noise.mean(axis=0)).reshape(count, *shape).swapaxes(0, 1)
    return np.array(centres)[:, None] + deviations + noise


def _among_ties(res: Fit) -> bool:
    return bool(res.design.response.step or res.design.response.ties.labels.any())


def meaning(res: Fit) -> str:
    """Return what a table of these effects says of them."""
    medians = " The responses are tied, so contrasts are those of posterior medians."
    return "They include the sampling noise of the rows." + medians * _among_ties(res)


def _difference(res: Fit, before: Array, after: Array, *, on_lattice: bool = True) -> _Effect:
    """Return the effect, given draws of the two quantiles as (draw, tau).

    Among ties a mean of the draws is no value that a quantile can take, so their medians stand in.
    """
    response = res.design.response
    before, after = map(response.attainable if on_lattice else response.bounded, (before, after))
    if on_lattice and _among_ties(res):
        first, second = (np.quantile(each, 0.5, axis=0, method="lower") for each in (before, after))
        return _Effect(second - first, after - before)
    return _Effect((after - before).mean(axis=0), after - before)


def _answer(res: Fit, effects: dict[str, _Effect | str], alpha: float, doubts: list[str]) -> Answer:
    """Describe each effect. A text is the reason why there is none."""
    lengths = (len(each.draws) for each in effects.values() if not isinstance(each, str))
    unknown = np.full((next(lengths, len(res.posterior)), len(res.taus)), np.nan)
    parts, by_name = [], []
    for name, effect in effects.items():
        estimate, draws = (unknown[0], unknown) if isinstance(effect, str) else effect
        reason = effect if isinstance(effect, str) else ""
        part = describe(draws, alpha).assign(coef=estimate, tau=res.taus, name=name, reason=reason)
        part["lower"], part["upper"] = (
            np.fmin(part["lower"], estimate),
            np.fmax(part["upper"], estimate),
        )
        parts.append(part)
        by_name.append(draws)
    table = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
    reasons, draws = table["reason"].to_numpy(object), np.dstack(by_name).reshape(len(unknown), -1)
    return Answer(table[["tau", "name", *MEASURES]], reasons, doubts, draws, _among_ties(res))


def _changed(
    res: Fit, whole: Distribution, variables: Covariates, name: str, alone: bool
) -> Iterator[tuple[str, Any, float]]:
    """Yield a label, two design matrices or else the reason for none, and their distance."""
    x, width = res.matrix.x, len(res.matrix.names)
    try:
        for label, change, start in variables.changes(name, {}):
            if change[:, width:].any() or variables.is_of_groups(name):
                yield label, ABSORBED, 1.0
            elif not change[:, :width][:, whole.lines.columns].any():
                yield label, "" if variables.is_left_out(name) else FLAT.format(name), 1.0
            elif start is not None:
                yield label, (start[:, :width], (start + change)[:, :width]), 1.0
            else:
                moves = np.flatnonzero(change.any(axis=0))
                sizes = np.sqrt((change[:, moves] ** 2).mean(axis=0)) / x[:, moves].std(axis=0)
                step = _SHIFT / sizes.max()
                yield label, (x - step * change[:, :width], x + step * change[:, :width]), 2 * step
    except NoSlope as error:
        if alone:
            raise
        yield name, str(error), 1.0


def effects(res: Fit, variable: Any, new: Any, among: Array, alpha: float) -> Answer:
    """Return the effects of some variables, or of new rows, on the marked rows' quantiles."""
    if variable is not None and new is not None:
        raise InputError("Give a variable to change or the new rows themselves, not both.")
    if new is not None and set(res.design.imputed) - {res.design.response.name}:
        raise InputError(
            "new= is compared with the fit's rows, which differ between the imputed copies. Name "
            "the variable to change."
        )
    whole = Distribution.of(res, "population_effects")
    places = np.flatnonzero(among)
    population = Population(whole, whole.own_rows.part(places), res.design.weights[places])
    observed = _Scenario(population.quantiles(res.taus), places)
    doubts = support.misses(res, whole, observed.quantiles.centre, among, "the population")
    if new is not None:
        changed = _of_new(res, whole, new, among)
        if absorbed.are_changed(res.design, new):
            return _answer(res, {"new": ABSORBED}, alpha, doubts)
        return _answer(
            res, {"new": _difference(res, *_draws(res, [observed, changed]))}, alpha, doubts
        )

    variables, found = Covariates(res.design, whole.lines.columns), dict[str, Any]()
    names = variables.columns if variable is None else as_names("variable", variable)
    if not names:
        raise InputError("There is no variable to take the effect of. Add a term to the formula.")
    for name in names:
        alone = variable is not None and len(names) == 1
        for label, matrices, distance in _changed(res, whole, variables, name, alone):
            if isinstance(matrices, str):
                found[label] = matrices
                continue
            pair = (population.quantiles(res.taus, whole.rows(x).x[places]) for x in matrices)
            draws = _draws(res, [_Scenario(each, places) for each in pair])
            effect = _difference(res, *draws, on_lattice=variables.values(name) is not None)
            found[label] = _Effect(effect.estimate / distance, effect.draws / distance)
        doubts += support.apart(res, variables, name, among)
    return _answer(res, found, alpha, doubts)


def _own_weights(design: Design, new: Any) -> Array | None:
    """Return the weights that new rows hold in the column of the fit's own, if they have it."""
    name = design.weights_name
    if not name or name not in (frame := newdata.as_rows(design, new)):
        return None
    weights = newdata.vector(name, frame[name].to_numpy(), len(frame), None)
    if not (weights[~np.isnan(weights)] >= 0).all() or not np.nansum(weights) > 0:
        raise InputError(f"The weights {name!r} in new must be 0 or more, and not all 0.")
    return weights


def _of_new(res: Fit, whole: Distribution, new: Any, among: Array) -> _Scenario:
    """Return new rows' population. With the fit's labels and weights, they are its rows."""
    design, (rows, complete, index) = res.design, whole.new_rows(new)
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
        population = Population(whole, rows, design.weights[among])
        return _Scenario(population.quantiles(res.taus), np.flatnonzero(among))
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
    quantiles = Population(whole, rows, weights).quantiles(res.taus)
    sampled = design.survey is not None and design.survey.weighted
    influence = quantiles.influence * (weights if sampled else np.sqrt(weights))[:, None]
    return _Scenario(quantiles._replace(influence=influence), None)


def _is_reordered(old: Array, new: Array) -> bool:
    """Say whether a column has its old values in another order, as after `reset_index`."""
    moved = (old != new).any(axis=0)
    return bool(
        (np.sort(old[:, moved], axis=0) == np.sort(new[:, moved], axis=0)).all(axis=0).any()
    )


def _proportional(first: Array, second: Array) -> bool:
    return bool(np.allclose(first / first.sum(), second / second.sum(), rtol=1e-5, atol=0))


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


def decompose(res: Fit, group: Any, reference: Any, alpha: float) -> Answer:
    """Return the gap between two groups' quantiles, with its parts."""
    whole = Distribution.of(res, "decompose")
    variables = Covariates(res.design, whole.lines.columns)
    column = variables.column(group, "group")
    first, second = _two_groups(variables, group, reference)
    if variables.is_of_groups(group) or variables.is_left_out(group):
        raise InputError(
            f"These results have no coefficient of {group!r}: fixed effects absorb it, or it was "
            "left out. Use res.full, with random effects or cluster= in place of fixed ones."
        )
    scenarios, doubts = [], support.apart(res, variables, group, None)
    for value in (first, second):
        marks = (variables.frame[column] == value).to_numpy()
        places = np.flatnonzero(marks)
        population = Population(whole, whole.own_rows.part(places), res.design.weights[places])
        scenarios.append(_Scenario(population.quantiles(res.taus), places))
        whose = f"the rows with {group} = {value}"
        doubts += support.misses(res, whole, scenarios[-1].quantiles.centre, marks, whose)
    as_first = whole.rows(variables.matrix_at({column: first})).x[places]
    scenarios.append(_Scenario(population.quantiles(res.taus, as_first), places))

    of_first, of_second, between = _draws(res, scenarios)
    parts: dict[str, _Effect | str] = {
        "total": _difference(res, of_first, of_second),
        "composition": _difference(res, of_first, between),
        "structure": _difference(res, between, of_second),
    }
    return _answer(res, parts, alpha, doubts)


def marks_of(res: Fit, among: Any, data: pd.DataFrame) -> Array:
    """Return the fit's rows that `among` picks: a mask, or a column or condition of the data."""
    design = res.design
    if among is None:
        return np.ones(design.nobs, bool)
    if isinstance(among, str) and among not in data.columns:
        try:
            among = data.eval(among, local_dict={}, global_dict={})
        except Exception as error:
            raise InputError(
                f"among must be a mask, a column of the data or a condition such as 'treat == 1'; "
                f"got {among!r} ({error})."
            ) from None
    values = newdata.of_used_rows(design, data[among] if isinstance(among, str) else among, "among")
    if not np.isin(values, [0, 1]).all() or values.sum() < 2:
        raise InputError("among must be True or False in each row, and True in at least two.")
    return values == 1
