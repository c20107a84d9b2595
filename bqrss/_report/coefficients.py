"""The table of coefficients, of one fit or of several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._design.matrix.terms import spelling
from .._questions import frames, wald
from . import labels, listed, roles
from .numbers import SHIFTED_LEGEND
from .options import TableOptions
from .side_by_side import AFTER_SELECTION, TableColumns, build
from .table import Table


def _rows(res: Fit, options: TableOptions) -> pd.DataFrame:
    """Return a fit's rows, with any p-values. A curve's is that of all its columns."""
    rows = listed.rows(res, frames.tidy(res, options.alpha, options.hpd), options.alpha)
    if not options.thresholds:
        return rows.assign(pvalue=np.nan)
    wald.refuse_if_invalid(res, "table(stars=True)")
    pvalues = wald.of_columns(res).unstack()
    rows["pvalue"] = pvalues.reindex(pd.MultiIndex.from_frame(rows[["tau", "name"]])).to_numpy()
    if (curves := rows["curve"] & rows["selected"]).any():
        places = pd.MultiIndex.from_frame(rows.loc[curves, ["tau", "term"]])
        rows.loc[curves, "pvalue"] = wald.of_terms(res, False).loc[places, "pvalue"].to_numpy()
    return rows


def _share_rows(tidy: pd.DataFrame) -> pd.DataFrame:
    """Give x:g and g:x one name, unless some fit has both."""
    first = {spelling(name): name for name in reversed(list(dict.fromkeys(tidy["name"])))}
    shared = tidy.assign(name=[first[spelling(name)] for name in tidy["name"]])
    return tidy if shared.duplicated(["fit", "tau", "name"]).any() else shared


def _row_of(tidy: pd.DataFrame, label: Mapping[str, str]) -> dict[str, str]:
    """Return each name's row. Names of one label share the first's, unless some fit has two."""
    labelled = tidy.assign(label=[str(label[name]) for name in tidy["name"]])
    apart = labelled["label"][labelled.duplicated(["fit", "tau", "label"])]
    first = labelled.groupby("label")["name"].transform("first")
    rows = first.mask(labelled["label"].isin(apart), tidy["name"])
    return dict(zip(tidy["name"], rows, strict=True))


def _legend(fits: Mapping[str, Fit], shown: pd.DataFrame, options: TableOptions) -> list[str]:
    """Return the sentences that the rows `shown` need."""
    legend = []
    if not shown["selected"][shown["full_coef"].notna()].all():
        legend.append("A dash marks a term left out of the subset, not an estimate of 0.")
    if options.show != "none" and any(res.searched for res in fits.values()):
        legend.append(AFTER_SELECTION)
    if shown["curve"].any():
        legend.append(listed.CURVES)
    designs = {name: res.design for name, res in fits.items()}
    return legend + labels.baselines(designs, shown["name"], options.rename)


def table(fits: Mapping[str, Fit], taus: Sequence[float] | None, options: TableOptions) -> Table:
    """Return the table of these fits, at the given levels or at all of theirs."""
    parts = [_rows(res, options).assign(fit=name) for name, res in fits.items()]
    tidy = pd.concat(parts, ignore_index=True)
    tidy["column"] = tidy["name"]  # as its own fit spells it
    designs = [res.design for res in fits.values()]
    label = labels.labels(designs, tidy, options.rename, options.readable)
    columns = TableColumns.of(fits, taus, label)
    tidy = _share_rows(tidy) if len(fits) > 1 else tidy
    tidy = tidy[pd.MultiIndex.from_frame(tidy[["fit", "tau"]]).isin(columns.keys)]

    wanted = labels.picked(tidy, options.keep, options.drop)
    row_of = _row_of(tidy, label)
    matters = {row_of[name] for name in tidy["name"][tidy["matters"]]}
    names = [name for name in wanted if row_of[name] in matters or options.keep is not None]
    shown = tidy[tidy["name"].isin(names)]
    by_row = dict(iter(shown.groupby(shown["name"].map(row_of), sort=False)))
    rows = [(label[row], by_row[row]) for row in dict.fromkeys(row_of[name] for name in names)]

    legend, footnotes = [*_legend(fits, shown, options), *labels.not_shown(tidy, wanted)], []
    if unlisted := len(wanted) - len(names):
        footnotes.append(f"Columns not listed: {unlisted:,}. {listed.RULE}")
    if shown["shifted"].any():
        footnotes.append(SHIFTED_LEGEND)
    for name, res in fits.items():
        own = shown[shown["fit"] == name]
        labelled = {
            column: label[row] for column, row in zip(own["column"], own["name"], strict=True)
        }
        if said := roles.close_calls(
            res, [tau for fit, tau in columns.keys if fit == name], labelled
        ):
            footnotes.append(f"{name}: {said}" if len(fits) > 1 else said)
    legend += [roles.LEGEND, roles.UNSURE] if options.roles else []
    given = [fits[name].design.response.name for name, _ in columns.keys]
    responses = [labels.text_of((options.rename or {}).get(y, y)) for y in given]
    title = f"Quantile regression of {', '.join(dict.fromkeys(responses))}"
    content = build(title, columns, rows, legend, footnotes, options)
    if len(set(responses)) > 1:
        content = content._replace(footer=[["Response", *responses], *content.footer])
    if options.roles:
        content = roles.added(content, fits, [estimates for _, estimates in rows])
    return Table(content)
