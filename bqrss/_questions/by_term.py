"""Each term's share of a gap's composition and structure (Firpo, Fortin and Lemieux, 2018).

A quantile's influence function is regressed on the terms' columns in the first group, in the
second, and in the first reweighted to be like the second. With slopes b0, b1 and bc, and means m0
and m1, a term has (m1 - m0)'b0 of the composition and m1'(b1 - bc) of the structure.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._analysis.fit import Fit
from .._design.matrix import aliasing
from .._design.new_rows.covariates import Covariates
from .._shared.arguments import names as as_names
from .._shared.constants import FEW, MOST_LEVERAGE
from .._shared.errors import InputError, InputTypeError
from .._shared.numeric import Array, gram
from .doubly_robust import Effect, Smoothing, posterior_variance, reach, totals
from .reweighting import effective_rows, whitening
from .scenarios import Scenario, Study

_MOST_DUMMIES = 200  # of fixed effects, each of which takes a column
_MOST_HIDDEN = 0.1  # of a group's rows may leave open on which side of its quantile they lie
_RESTS = ("remainder", "Intercept")
_CROWDED = (
    "The terms' shares are withheld, since a group has too few rows for a regression on all the "
    "columns and any fixed effects. Take them from res.project with fewer terms, or use random "
    "effects."
)
_UNSEEN = (
    "A term's share is withheld where a group's rows do not tell that term from the others, as "
    "when they lack one of its levels. The remainder then holds it. Merge the rare levels."
)
_HIDDEN = (
    "The terms' shares are withheld at a quantile that has too few rows beyond it, or that "
    "censoring hides from over a tenth of a group."
)


def _effect_coded(res: Fit, columns: Array, group: str, level: Any) -> Array:
    """Return the design with the group at one level, and each factor about its mean level.

    A term's columns lose their mean over a factor's levels wherever the formula has the term
    without that factor. No share then depends on a baseline (Gardeazabal and Ugidos, 2004).
    """
    variables = Covariates(res.design, columns)
    reads = {name: variables.reading(name) & columns for name in variables.columns}
    by_column = [{name for name in reads if reads[name][j]} for j in range(len(columns))]
    factors = [
        name
        for name, column in variables.columns.items()
        if name != group and (variables.levels(column) or variables.frame[column].dtype == bool)
    ]
    crossed = {
        name: reads[name] & [len(each) > 1 and each - {name} in by_column for each in by_column]
        for name in factors
    }

    def at(values: dict[str, Any], names: list[str], wanted: Array) -> Array:
        if not names:
            return variables.matrix_at(values)
        name, *rest = names
        x, marks = at(values, rest, wanted), crossed[name] & wanted
        if marks.any():
            column, levels = variables.columns[name], variables.values(name) or []
            total = sum(at({**values, column: each}, rest, marks)[:, marks] for each in levels)
            x[:, marks] -= total / len(levels)
        return x

    x = at({variables.columns[group]: level}, factors, columns)
    for name in factors:  # a main effect's columns are read off one row of each level
        main = np.array([each == {name} for each in by_column])
        examples = ~variables.frame[variables.columns[name]].duplicated().to_numpy()
        x[:, main] -= x[examples][:, main].mean(axis=0)
    return x


class Terms(NamedTuple):
    """The columns of the regressions, and the label that each counts under; none if too many."""

    x: Array
    labels: Array

    @classmethod
    def of(cls, res: Fit, columns: Array, group: str, level: Any, detail: Any) -> Terms | None:
        """Return those that `detail` asks for, if any. A fixed factor is a term of its own."""
        if isinstance(detail, bool | np.bool_):
            if not detail:
                return None
            detail = {}
        if not isinstance(detail, Mapping):
            raise InputTypeError(
                f"detail must be True, False or a dict from labels to terms; got {detail!r}."
            )
        fixed = [factor for factor in res.design.groups if factor.fixed]
        terms = np.array([*res.matrix.terms, *(factor.name for factor in fixed)], object)
        labels, named = terms.copy(), np.zeros(len(terms), bool)
        for label, given in detail.items():
            for name in as_names("detail", given):
                own = name if name in terms else terms[res.matrix.columns_of(name, "detail")[0]]
                if (named & (terms == own) & (labels != str(label))).any():
                    raise InputError(f"detail has {name!r} under two labels. Choose one.")
                labels[terms == own], named = str(label), named | (terms == own)
        if clash := set(_RESTS) & {*map(str, detail), *(set(terms[~named]) - {"Intercept"})}:
            raise InputError(f"The result has its own row {min(clash)!r}. Use another label.")

        if sum(map(len, fixed)) > _MOST_DUMMIES or res.design.dependence.rows < FEW * columns.sum():
            return cls(np.empty((0, 0)), labels[:0])

        # Within a group, the terms that read it mostly repeat others, and so they come last.
        places = np.flatnonzero(columns)
        places = places[np.argsort(Covariates(res.design).reading(group)[places], kind="stable")]
        x = _effect_coded(res, columns, group, level)[:, places]
        kept = aliasing.independent(np.column_stack([np.ones(len(x)), x]), 0)[1:]
        blocks, names = [x[:, kept]], list(labels[places[kept]])
        for factor, label in zip(fixed, labels[len(columns) :], strict=True):
            blocks.append((factor.codes[:, None] == np.arange(1, len(factor))) - 1 / len(factor))
            names += [label] * (len(factor) - 1)
        return cls(np.hstack(blocks), np.array(names, object))


class _InfluenceRegression:
    """Least squares of the smoothed quantiles' influence on the columns, under some weights."""

    def __init__(self, study: Study, scenario: Scenario, x: Array, width: float) -> None:
        design, weights = study.res.design, scenario.reweighted
        self._study, self._scenario, self._width = study, scenario, width
        centred = x - np.average(x, axis=0, weights=weights)
        centred[:, np.ptp(x[weights > 0], axis=0) == 0] = 0.0
        shares = weights / weights.sum()
        self._root, self._covariance = whitening(centred, weights), gram(centred, shares)
        self._z, self._sds = centred @ self._root, x.std(axis=0)
        self._influence = self._influence_under(weights)
        explained = self._z.T @ (weights[:, None] * self._influence)
        self.slopes = self._root @ explained
        self._residuals = self._influence - self._z @ explained / weights.sum()
        if scenario.tilt is None:  # or else the weights allow for the leverage
            leverage = (
                (1 + (self._z**2).sum(axis=1)) * shares / (1 if design.sampled else design.weights)
            )
            self._residuals /= 1 - leverage.clip(max=MOST_LEVERAGE)[:, None]

    def _influence_under(self, weights: Array) -> Array:
        return self._study.responses.smoothed(weights, self._study.taus, self._width).influence

    def knows(self, contrast: Array) -> bool:
        """Say whether these rows determine a sum of the slopes."""
        missed = contrast - self._covariance @ self._root @ (self._root.T @ contrast)
        return bool(np.abs(missed / self._sds).max() <= 1e-6 * np.abs(contrast / self._sds).max())

    def influence(self, contrast: Array) -> Array:
        """Return each row's influence on a sum of the slopes.

        That sum is the quantile's derivative as the weights are tilted one way. So the doubt about
        the density and the quantile is the derivative of the rows' influence along that way.
        """
        weights, way = self._scenario.reweighted, self._z @ (self._root.T @ contrast)
        step = 0.01 / np.abs(way[weights > 0]).max().clip(1e-300)
        down, up = (self._influence_under(weights * (1 + each * way)) for each in (-step, step))
        own = way[:, None] * self._residuals + contrast @ self.slopes / weights.sum()
        return self._scenario.influence(own + (up - down) / (2 * step))


def _hidden(study: Study, scenario: Scenario) -> Array:
    """Mark the levels at which too many of the rows' responses might lie on either side."""
    known, weights = study.res.design.response.known, scenario.reweighted
    values = study.responses.quantile(weights, study.taus)
    return np.average(known.hold(values[:, None]), axis=1, weights=weights) > _MOST_HIDDEN


def _variance(study: Study, influence: Array, deviations: Array) -> Array:
    """Return the variance that the rows and the posterior give to a smooth estimate."""
    of_rows = (totals(study, influence).values ** 2).sum(axis=0)
    return of_rows + posterior_variance(study.res, deviations)


def _among_ties(rest: Effect, part: Effect, explained: Effect) -> Effect:
    """Widen what the terms leave of a part, at the levels where that part moves in steps.

    The terms' shares are smooth, so their errors do not cancel its steps. The two sds, and the
    distances to the ends of the two intervals, are added in squares (Zou and Donner, 2008).
    """
    half, tied = explained.upper - explained.centre, part.heaped
    sd = np.hypot(part.sd, explained.sd)
    lower = rest.centre - np.hypot(part.centre - part.lower, half)
    upper = rest.centre + np.hypot(part.upper - part.centre, half)
    return rest._replace(
        sd=np.where(tied, np.maximum(rest.sd, sd), rest.sd),
        lower=np.where(tied, np.minimum(rest.lower, lower), rest.lower),
        upper=np.where(tied, np.maximum(rest.upper, upper), rest.upper),
        heaped=tied,
    )


def shares(
    study: Study,
    terms: Terms,
    first: Scenario,
    second: Scenario,
    between: Scenario,
    parts: Mapping[str, Effect],
    alpha: float,
) -> dict[str, Effect | str]:
    """Return the terms' shares of the two parts, each followed by what they leave of it."""
    scenarios, labels = (first, second, between), list(dict.fromkeys(terms.labels))
    rows = min(effective_rows(study.res.design, each.reweighted) for each in scenarios)
    if not len(terms.x) or rows < FEW * len(terms.labels):
        return {f"{kind}: terms": _CROWDED for kind in ("composition", "structure")}
    smoothing = Smoothing.of(study, scenarios)
    unknown = smoothing.scarce | _hidden(study, first) | _hidden(study, second)
    of_first, of_second, of_between = (
        _InfluenceRegression(study, each, terms.x, smoothing.width) for each in scenarios
    )
    means, of_means = [], []
    for each in (first, second):
        means.append(np.average(terms.x, axis=0, weights=each.reweighted))
        of_means.append((terms.x - means[-1]) * (each.reweighted > 0)[:, None] / each.weights.sum())
    formulas = {
        "composition": (means[1] - means[0], of_means[1] - of_means[0], {of_first: 1}),
        "structure": (means[1], of_means[1], {of_second: 1, of_between: -1}),
    }

    def described(
        like: Effect, estimate: Array, centre: Array, influence: Array, extra: Array | float = 0.0
    ) -> Effect:
        sd = np.sqrt(_variance(study, influence, like.deviations) + extra)
        half, never = reach(totals(study, influence).degrees, alpha) * sd, np.zeros_like(unknown)
        estimate, centre, sd = np.where(unknown, np.nan, [estimate, centre, sd])
        lower, upper = centre - half, centre + half
        return Effect(
            estimate, centre, sd, lower, upper, influence, like.deviations, never, never, _HIDDEN
        )

    found: dict[str, Effect | str] = {}
    for kind, (mean, of_mean, regressions) in formulas.items():
        part = parts[kind]
        slopes = np.sum([sign * each.slopes for each, sign in regressions.items()], axis=0)
        unmodelled = part._replace(deviations=0 * part.deviations)
        total, of_total, whole = np.zeros(len(unknown)), 0 * part.influence, True
        for label in labels:
            own = terms.labels == label
            if not all(each.knows(mean * own) for each in regressions):
                found[f"{kind}: {label}"], whole = _UNSEEN, False
                continue
            value, influence = mean * own @ slopes, of_mean[:, own] @ slopes[own]
            influence += sum(
                sign * each.influence(mean * own) for each, sign in regressions.items()
            )
            found[f"{kind}: {label}"] = described(unmodelled, value, value, influence)
            total, of_total = total + value, of_total + influence
        extra = (part.sd**2 - _variance(study, part.influence, part.deviations)).clip(0)
        rest = described(
            part, part.estimate - total, part.centre - total, part.influence - of_total, extra
        )
        name = _RESTS[kind == "structure" and whole]
        explained = described(unmodelled, total, total, of_total)
        found[f"{kind}: {name}"] = _among_ties(rest, part, explained)
    return found
