"""Side-by-side tables: a column for each level, of one fit or of several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._design.matrix.terms import spelling
from .._questions import wald
from .._shared.arguments import flag
from . import describe, labels, listed, statistics
from .layout import STATISTICS, Layout
from .numbers import SHIFTED_LEGEND, Numeric, percent
from .table import Table


def _rows(res: Fit, alpha: float, hpd: bool, stars: bool) -> pd.DataFrame:
    """Return a fit's rows, with any p-values. A curve's is that of all its columns."""
    rows = listed.rows(res, res.tidy(alpha, hpd), alpha)
    if not stars:
        return rows.assign(pvalue=np.nan)
    wald.refuse_if_searched(res, "table(stars=True)")
    rows["pvalue"] = wald.pvalues((rows["coef"] / rows["sd"]).to_numpy(), wald.degrees_of(res))
    if (curves := rows["curve"] & rows["selected"]).any():
        places = pd.MultiIndex.from_frame(rows.loc[curves, ["tau", "term"]])
        rows.loc[curves, "pvalue"] = wald.of_terms(res, False).loc[places, "pvalue"].to_numpy()
    return rows


def _share_rows(tidy: pd.DataFrame) -> pd.DataFrame:
    """Give x:g and g:x one name, unless some fit has both."""
    first = {spelling(name): name for name in reversed(list(dict.fromkeys(tidy["name"])))}
    shared = tidy.assign(name=[first[spelling(name)] for name in tidy["name"]])
    return tidy if shared.duplicated(["fit", "tau", "name"]).any() else shared


def _legend(fits: Mapping[str, Fit], shown: pd.DataFrame, layout: Layout) -> list[str]:
    """Return the sentences that the rows `shown` need."""
    legend = []
    if not shown["selected"].all():
        legend.append("A dash marks a term left out of the subset, not an estimate of 0.")
    if layout.show != "none" and any(res.searched for res in fits.values()):
        legend.append("The uncertainty shown does not allow for the selection.")
    if shown["curve"].any():
        legend.append(listed.CURVES)
    designs = {name: res.design for name, res in fits.items()}
    return legend + labels.baselines(designs, shown["name"], layout.rename)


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


def side_by_side(
    fits: Mapping[str, Fit],
    taus: Sequence[float] | None,
    layout: Layout,
    *,
    alpha: float,
    hpd: bool,
    vi: bool,
    prsquared: bool,
) -> Table:
    """Return the table of these fits, at the given levels or at all of theirs."""
    keys = [(name, res.level(tau)) for name, res in fits.items() for tau in taus or res.taus]
    stars, several = bool(layout.thresholds), len(fits) > 1
    parts = [_rows(res, alpha, hpd, stars).assign(fit=name) for name, res in fits.items()]
    tidy = pd.concat(parts, ignore_index=True)
    designs = [res.design for res in fits.values()]
    label = labels.labels(designs, tidy, layout.rename, layout.readable)
    tidy = _share_rows(tidy) if several else tidy
    tidy = tidy[pd.MultiIndex.from_frame(tidy[["fit", "tau"]]).isin(keys)]

    wanted = labels.picked(tidy, layout.keep, layout.drop)
    matters = set(tidy["name"][tidy["matters"]])
    names = [name for name in wanted if name in matters or layout.keep is not None]
    shown = tidy[tidy["name"].isin(names)]
    by_name, blocks = dict(iter(shown.groupby("name", sort=False))), []
    for name in names:
        found = {(row.fit, row.tau): row for row in by_name[name].itertuples()}
        cells = [found.get(key) for key in keys]
        blocks.append(layout.block(label[name], by_name[name], cells))
        if flag("vi", vi):
            values = (cell.vi if cell else np.nan for cell in cells)
            blocks[-1].append(
                ["  VI", *(Numeric.of(f"{v:.2f}", v) if v >= 0 else "" for v in values)]
            )

    intervals = f"{percent(alpha)} {'HPD' if hpd else 'equal-tailed'}"
    legend = layout.legend(intervals, not any(design.instruments for design in designs))
    notes = [" ".join([*legend, *_legend(fits, shown, layout), *labels.not_shown(tidy, wanted)])]
    if unlisted := len(wanted) - len(names):
        notes.append(f"Columns not listed: {unlisted:,}. {listed.RULE}")
    if shown["shifted"].any():
        notes.append(SHIFTED_LEGEND)
    usual = [name for name in STATISTICS if name != "prsquared" or flag("prsquared", prsquared)]
    given = {name: res.design.response.name for name, res in fits.items()}
    responses = {name: labels.text_of((layout.rename or {}).get(y, y)) for name, y in given.items()}
    footer = layout.footer(keys, statistics.of(fits, keys), usual)
    if len(set(responses.values())) > 1:
        footer.insert(0, ["Response", *(responses[name] for name, _ in keys)])
    return Table(
        ["", *(Numeric(describe.level(fits[name], tau)) for name, tau in keys)],
        blocks,
        f"Quantile regression of {', '.join(dict.fromkeys(responses.values()))}",
        layout.all_notes(notes, _remarks(fits)),
        footer,
        [name for name, _ in keys] if several else (),
    )
