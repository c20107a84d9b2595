"""The builder of side-by-side tables, which have a column for each level of each fit."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._shared.arguments import one_or_many
from .._shared.errors import InputError, nearest
from . import describe, statistics
from .content import Content, Row
from .labels import text_of
from .numbers import LEFT_OUT, SHIFTED, Numeric, formatter, percent
from .options import TableOptions
from .statistics import Keys, Statistics

AFTER_SELECTION = "The uncertainty shown does not allow for the selection."


class TableColumns(NamedTuple):
    """What a table says of its fits, whichever estimates it shows. It holds none of their data."""

    keys: Keys
    headings: Row
    statistics: Statistics
    remarks: list[str]
    bayesian: bool
    pooled: bool

    @classmethod
    def of(
        cls,
        fits: Mapping[str, Fit],
        taus: Sequence[float] | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> TableColumns:
        """Return the columns of these fits, at the given levels or at all of theirs."""
        keys = [(name, res.level(tau)) for name, res in fits.items() for tau in taus or res.taus]
        return cls(
            keys,
            [Numeric(describe.level(fits[name], tau)) for name, tau in keys],
            statistics.of(fits, keys, labels or {}),
            _remarks(fits),
            not any(res.design.instruments for res in fits.values()),
            all(res.pooling for res in fits.values()),
        )


def build(
    title: str,
    columns: TableColumns,
    rows: Iterable[tuple[str, pd.DataFrame]],
    legend: Sequence[str],
    footnotes: Sequence[str],
    options: TableOptions,
) -> Content:
    """Return the table of these rows, each a label with its estimates.

    Those have `fit`, `tau`, `coef`, `sd`, `lower`, `upper`, `selected`, `shifted` and `pvalue`, and
    `vi` if it is asked for. The `legend` is sentences that follow those on the cells.
    """
    keys, notes = columns.keys, [" ".join([*_legend(columns, options), *legend]), *footnotes]
    if isinstance(options.notes, bool | np.bool_):
        notes += columns.remarks if options.notes else []
    else:
        notes += [*columns.remarks, *map(text_of, one_or_many(options.notes))]
    own = (options.rows or {}).items()
    footer = [_own_row(label, given, keys, options.digits) for label, given in own]
    footer += [row for name in options.statistics for row in columns.statistics[name]]
    blocks = [_block(label, estimates, keys, options) for label, estimates in rows]
    fits = [name for name, _ in keys]
    groups = fits if len(set(fits)) > 1 else ()
    return Content(["", *columns.headings], blocks, title, notes, footer, groups)


def _remarks(fits: Mapping[str, Fit]) -> list[str]:
    """Return the fits' designs and warnings, each once, after the names of those that have it."""
    owners: dict[str, list[str]] = {}
    for name, res in fits.items():
        for text in describe.remarks(res):
            owners.setdefault(text, []).append(name)
    return [
        text if len(names) == len(fits) else f"{', '.join(names)}: {text}"
        for text, names in owners.items()
    ]


def _block(label: str, estimates: pd.DataFrame, keys: Keys, options: TableOptions) -> list[Row]:
    """Return a row's estimates, and what stands under them."""
    found = {(row.fit, row.tau): row for row in estimates.itertuples()}
    cells = [found.get(key) for key in keys]
    number = formatter(estimates["coef"].to_numpy(), estimates["sd"].to_numpy(), options.digits)
    coef, below, thresholds = [label], [""], options.thresholds
    for cell in cells:
        if not (cell and cell.selected) or np.isnan(cell.coef):
            coef.append(LEFT_OUT if cell else "")
            below.append("")
            continue
        marks = "*" * sum(cell.pvalue < each for each in thresholds) + SHIFTED * cell.shifted
        coef.append(Numeric.of(number(cell.coef) + marks, cell.coef))
        if options.show == "sd":
            below.append(Numeric.of(f"({number(cell.sd)})", cell.sd))
        else:
            ends = cell.lower, cell.upper
            below.append(Numeric.of("[{}, {}]".format(*map(number, ends)), *ends))
    block: list[Row] = [coef, below] if options.show != "none" and any(below) else [coef]
    if options.vi:
        values = (cell.vi if cell else np.nan for cell in cells)
        block.append(["  VI", *(Numeric.of(f"{v:.2f}", v) if v >= 0 else "" for v in values)])
    return block


def _legend(columns: TableColumns, options: TableOptions) -> list[str]:
    """Return the sentences that explain those cells."""
    kinds = ("Posterior means", "credible ", "Posterior sds")
    estimates, credible, sds = kinds if columns.bayesian else ("Estimates", "", "Standard errors")
    form = f"{percent(options.alpha)} {'HPD' if options.hpd else 'equal-tailed'}"
    intervals = f"{form} {credible}intervals"
    if columns.pooled:  # they are Student's, whatever hpd= says
        intervals = f"{percent(options.alpha)} intervals by Rubin's rules"
    under = {"interval": f"{intervals} in brackets.", "sd": f"{sds} in parentheses."}
    stars = [f"{'*' * at} p < {each:g}" for at, each in enumerate(options.thresholds, 1)]
    sentences = [f"{estimates}.", under.get(options.show), stars and f"{', '.join(stars)}."]
    return [each for each in sentences if each]


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or (isinstance(value, float) and not np.isfinite(value)):
        return ""
    if isinstance(value, numbers.Real):
        number = float(value)
        if number.is_integer():
            return Numeric.of(f"{number:.0f}", number)
        return Numeric.of(formatter(np.array([number]), np.zeros(1), digits)(number), number)
    return text_of(value)


def _own_row(label: Any, given: Any, keys: Keys, digits: int) -> Row:
    """Return a row, given one value, one for each fit or column, or a dict by fit or by tau."""
    fits = list(dict.fromkeys(name for name, _ in keys))
    if isinstance(given, Mapping | pd.Series):
        known = {part for key in keys for part in key}
        for key in set(given.keys()) - known:
            raise InputError(
                f"The row {label!r} has {key!r}, which is no fit or tau of this table. "
                + nearest(str(key), filter(None, known))
            )
        values = [given.get(name, given.get(tau)) for name, tau in keys]
    elif len(values := one_or_many(given)) == 1:
        values *= len(keys)
    elif len(values) == len(fits):
        values = [values[fits.index(name)] for name, _ in keys]
    elif len(values) != len(keys):
        raise InputError(
            f"The row {label!r} has {len(values)} values, and the table has {len(fits)} fits in "
            f"{len(keys)} columns. Give one value, or one for each fit or column."
        )
    return [text_of(label), *(_cell(value, digits) for value in values)]
