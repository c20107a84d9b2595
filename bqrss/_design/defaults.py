"""The dependence that the intervals allow for where the user names none."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._shared.constants import FEWEST_CLUSTERS, FEWEST_DATES
from .._shared.numeric import Array
from . import raw
from .design import Design
from .raw import RawInput
from .sampling import dates, lags, neighbours
from .sampling.rows import ByRow

ROW_ORDER = "row order"


def with_dependence(design: Design, source: RawInput, given: ByRow) -> tuple[Design, RawInput]:
    """Cluster by the formula's groups, or follow the dates if rows are like their neighbours.

    Dates go first, since the neighbours that show them lie in different groups.
    """
    rows = source.rows
    if given.cluster is not None or "time" in rows.labels:
        return design, source
    strata = rows.labels["strata"][design.used] if "strata" in rows.labels else None
    groups = design.group_codes
    clusters = _widest(groups, strata)
    chosen = dict(zip(("cluster", "crossed"), clusters.items(), strict=False))
    if strata is None and given.time is None:
        order = _dependent_order(design, list(groups.values()), list(clusters.values()))
        chosen = {"time": order} if order else chosen
    if not chosen:
        return design, source
    source = replace(source, rows=rows.choosing(chosen, design.used))
    copies = tuple(raw.with_survey(each, source) for each in design.copies)
    return replace(raw.with_survey(design, source), copies=copies), source


def _holds(outer: Array, inner: Array) -> bool:
    """Say whether each group of the inner factor lies within one of the outer."""
    some = np.empty(inner.max() + 1, np.int64)
    some[inner] = outer
    return bool((some[inner] == outer).all())


def _widest(groups: dict[str, Array], strata: Array | None) -> dict[str, Array]:
    """Return the factors to cluster by: those with enough groups that no other such one holds.

    There are at most two, those with the fewest groups; or one, within any strata.
    """
    found: dict[str, Array] = {}
    for name, codes in sorted(groups.items(), key=lambda each: each[1].max()):
        if codes.max() + 1 < FEWEST_CLUSTERS or not (strata is None or _holds(strata, codes)):
            continue
        if len(found) < 1 + (strata is None) and not any(_holds(c, codes) for c in found.values()):
            found[name] = codes
    return found


def _dependent_order(
    design: Design, groups: list[Array], clusters: list[Array]
) -> tuple[str, Array] | None:
    """Return the name and the ranks of the first order in which neighbours are alike, if any.

    The index's dates come first. Where they repeat, as in a panel, the rows' own order follows.
    """
    y, orders = design.response.values, []
    name, ranks = _dates(design.index[design.used])
    is_series = ranks.max() + 1 == design.nobs
    if is_series or ranks.max() + 1 >= FEWEST_DATES:
        orders.append((name, ranks))
    if not (is_series or neighbours.is_sorted(y)):  # sorting alone would make neighbours alike
        orders.append((ROW_ORDER, np.arange(design.nobs)))
    for name, ranks in orders:
        order = np.argsort(ranks, kind="stable")
        if neighbours.are_alike(design.matrix.x, y, order, groups, clusters):
            return name, ranks
    return None


def _dates(index: pd.Index) -> tuple[str, Array]:
    """Return the name and the ranks of the index's dates. Without any, all rows have one."""
    found = lags.index_dates(pd.DataFrame(index=index))
    if found is None or found.hasnans:
        return "", np.zeros(len(index), np.int64)
    return str(found.name or "index"), dates.ranks(found)
