"""Cross-validation: the held-out loss of all terms, and of the subset that each fold selects."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._design import columns
from .._design.design import Design
from .._design.formula import censored_calls, inverse, syntax
from .._design.new_rows import newdata
from .._design.response.bounds import Bounds, CheckLoss
from .._design.sampling import folds, meat, rows
from .._design.sampling.folds import Folds
from .._shared.arguments import count
from .._shared.errors import BqrssError, BqrssWarning, ConvergenceWarning, InputError, warn
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from .prediction import Predictions, held_out_scores

_MOST_FOLDS = 1000
_MOST_REFUSED = 0.1, 30  # a share of a fold's rows, or a number; more point to the formula itself


def folds_of(design: Design, data: pd.DataFrame, given: Any, seed: int) -> Folds:
    """Return the folds of the used rows, given their number or the user's labels."""
    if np.ndim(given) == 0 and not isinstance(given, str):
        number = count("folds", given, 2, _MOST_FOLDS)
        return folds.of(design.survey, design.groups, design.used, number, seed)
    labels = columns.codes(rows.vector("folds", given, data))[design.used]
    known, codes = np.unique(labels, return_inverse=True)
    if known[0] < 0 or not 2 <= len(known) <= _MOST_FOLDS:
        raise InputError(
            f"folds must give every usable row one of 2 to {_MOST_FOLDS:,} labels; got "
            f"{(known >= 0).sum():,} labels, and {(labels < 0).sum():,} rows without one."
        )
    return Folds(codes, codes)


def _predicted(res: Predictions, new: pd.DataFrame) -> Array:
    """Return quantiles as (row, level), with NaN in the few rows that the fit cannot predict.

    Those have a level or a fixed group that it never saw, say. Halving the rows finds them.
    """
    found, parts = np.full((len(new), len(res.taus)), np.nan), [np.arange(len(new))]
    allowed = max(_MOST_REFUSED[0] * len(new), _MOST_REFUSED[1])
    while parts:
        part = parts.pop()
        try:
            found[part] = res.predict(new.iloc[part])
        except InputError:
            parts += np.array_split(part, 2) if len(part) > 1 else []
            allowed -= len(part) == 1
            if allowed < 0:
                raise
    return found


class HeldOut(NamedTuple):
    """A fold's quantiles as (row, level), with all terms and in the subset; and what it chose."""

    full: Array
    subset: Array
    bounds: Bounds
    sizes: Array
    converged: bool


def _held_out(fit: Fit, design: Design, data: pd.DataFrame, marks: Array) -> HeldOut:
    if len(fit.withheld) == len(fit.taus):
        raise InputError(f"No quantile can be scored, since {fit.withheld[fit.taus[0]]}.")
    new = data.iloc[np.flatnonzero(design.used)[marks]]
    full = _predicted(Predictions(fit.full), new)
    known, subset = ~np.isnan(full).all(axis=1), np.full(full.shape, np.nan)
    if known.any():
        subset[known] = Predictions(fit).predict(new[known])
    # A transform such as scale(y) is the fold's own.
    bounds = newdata.response(fit.design, new) if design.formula else design.response.known[marks]
    chosen = (each.smallest for each in fit.decisions.values())
    sizes = np.array([np.nan if each is None else each.sum() for each in chosen])
    return HeldOut(full, subset, bounds, sizes, fit.diagnostics.converged)


def _own_scale(design: Design) -> tuple[inverse.Inverse, str]:
    """Return what takes the response back to its own scale, and the name of that."""
    name = design.response.name
    if design.formula is None:
        return lambda values: values, name
    if kind := censored_calls.kind_of(design.sides[0].text):
        name = syntax.arguments(name)[0][0] if kind == "bracket" else censored_calls.variable(name)
    undo, within = inverse.of(name)
    column = syntax.column_of(within)
    if column in design.frame.columns and design.response.bounds is None:
        given = design.frame[column].to_numpy(float)
        if not np.allclose(undo(design.response.recorded()), given, atol=1e-6 * given.std()):
            undo, within, column = lambda values: values, name, None  # the user's own log, say
    if column is None:
        warn(
            f"The loss is on the scale of {within}, which is no plain increasing function of one "
            "column. Compare it only with that of formulas with the same response."
        )
    if design.response.bounds:
        warn(
            "The loss of a censored response is cut off where few rows are still followed, and is "
            "NaN at levels beyond that. Compare it only with that of the same censoring."
        )
    return undo, f"{column or within}, censored" if design.response.bounds else column or within


def _scores(design: Design, bounds: Bounds, line: Array, tau: float, scored: Array) -> list[float]:
    """Return the mean check loss, its standard error under the design, and the coverage."""
    weights = design.weights[scored]
    found = held_out_scores(bounds[scored], weights, line[scored], tau)
    deviations = np.zeros((design.nobs, 1))
    deviations[scored, 0] = CheckLoss(bounds[scored], weights).of_rows(line[scored], tau)
    deviations[scored] -= found["check_loss"]
    totals = meat.of_sums(design.dependence, design.groups, np.nan_to_num(deviations)).values
    error = np.linalg.norm(totals) / weights.sum() if np.isfinite(found["check_loss"]) else np.nan
    return [found["check_loss"], float(error), found["coverage"]]


def table(
    design: Design,
    data: pd.DataFrame,
    folds: Folds,
    fit_to: Callable[[Array], Fit],
    progress: bool | str,
) -> pd.DataFrame:
    """Return the held-out scores. `fit` takes marks over all input rows."""
    undo, scale = _own_scale(design)
    parts, places = [], []
    labels = [k for k in range(folds.first.max() + 1) if folds.held_out(k).any()]
    with Runtime(progress).bar("folds", len(labels)) as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", BqrssWarning)  # the fit of all rows gives those
        for k in labels:
            try:
                fit = fit_to(design.expand(folds.fitted(k)) == 1)
                parts.append(_held_out(fit, design, data, folds.held_out(k)))
            except BqrssError as error:
                raise type(error)(f"In fold {k + 1} of {len(labels)}: {error}") from None
            places.append(np.flatnonzero(folds.held_out(k)))
            bar.update()

    def joined(by_fold: list[Array]) -> Array:
        found = np.full((design.nobs, *by_fold[0].shape[1:]), np.nan)
        found[np.concatenate(places)] = np.concatenate(by_fold)
        return undo(found)

    full, subset = joined([p.full for p in parts]), joined([p.subset for p in parts])
    lower, upper = joined([p.bounds.lower for p in parts]), joined([p.bounds.upper for p in parts])
    scored: Array = np.asarray(~np.isnan(full).all(axis=1))
    _warn_of(parts, sum(map(len, places)), int(scored.sum()))
    by_level = [
        [
            *_scores(design, Bounds(lower, upper), full[:, k], tau, scored),
            *_scores(design, Bounds(lower, upper), subset[:, k], tau, scored),
        ]
        for k, tau in enumerate(fit.taus)
    ]
    names = [kind + name for kind in ("", "subset_") for name in ("check_loss", "se", "coverage")]
    return pd.DataFrame(by_level, fit.index, names).assign(
        subset_size=np.mean([p.sizes for p in parts], axis=0), nobs=int(scored.sum()), scale=scale
    )


def _warn_of(parts: list[HeldOut], held_out: int, scored: int) -> None:
    if not scored:
        raise InputError(
            "No held-out row can be predicted, since each has a level or a fixed group that its "
            "fold's fit never saw. Give other folds."
        )
    if scored < held_out:
        warn(
            f"{held_out - scored:,} of the {held_out:,} held-out rows are not scored. Each has a "
            "level, a fixed group or a value past a spline's knots that its fold's fit never saw."
        )
    if failed := sum(not part.converged for part in parts):
        warn(f"The chains did not converge in {failed} of {len(parts)} folds.", ConvergenceWarning)
