"""The dependence that the intervals allow for where the user names none."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np
import pandas as pd

from .._shared.constants import FEWEST_CLUSTERS, FEWEST_DATES, FEWEST_DEGREES
from .._shared.numeric import Array
from . import raw
from .design import Design
from .raw import RawInput
from .sampling import dates, lags, neighbours
from .sampling.groups import holders
from .sampling.rows import ByRow

ROW_ORDER = "row order"


def with_dependence(design: Design, source: RawInput, given: ByRow) -> tuple[Design, RawInput]:
    """Cluster by the formula's groups, and follow the dates if rows are like their neighbours."""
    rows = source.rows
    if given.cluster is not None or "time" in rows.labels:
        return design, source
    strata = rows.labels["strata"][design.used] if "strata" in rows.labels else None
    groups = design.group_codes
    clusters = _widest(groups, strata)
    kinds, order = list(clusters.items()), None
    if strata is None and given.time is None and len(kinds) < 2:
        order = _dependent_order(design, list(groups.values()), list(clusters.values()))
    roles = ("cluster", "crossed")
    if order:
        count = order[1].max() + 1  # few dates of many rows cannot show how long a shock lasts
        roles = ("time", "crossed") if count >= min(FEWEST_DATES, design.nobs) else roles
        kinds.insert(0, order)
    chosen = dict(zip(roles, kinds, strict=False))
    if not chosen:
        return design, source
    source = replace(source, rows=rows.choosing(chosen, design.used))
    return _surveyed(design, source), source


def as_asked(design: Design, source: RawInput) -> Design:
    """Return a design without the clusters and dates that the fit chose."""
    if not set(source.rows.chosen) & set(source.rows.labels):
        return design
    return _surveyed(design, replace(source, rows=source.rows.asked))


def _surveyed(design: Design, source: RawInput) -> Design:
    copies = tuple(raw.with_survey(each, source) for each in design.copies)
    return replace(raw.with_survey(design, source), copies=copies)


def _widest(groups: dict[str, Array], strata: Array | None) -> dict[str, Array]:
    """Return the factors to cluster by: those with enough groups that no other such one holds.

    There are at most two, those with the fewest groups; or one, within any strata.
    """
    found: dict[str, Array] = {}
    for name, codes in sorted(groups.items(), key=lambda each: each[1].max()):
        across_strata = strata is not None and holders(strata, codes).min() < 0
        if codes.max() + 1 < FEWEST_CLUSTERS or across_strata:
            continue
        nested = any(holders(wider, codes).min() >= 0 for wider in found.values())
        if len(found) < 1 + (strata is None) and not nested:
            found[name] = codes
    return found


def _dependent_order(
    design: Design, groups: list[Array], clusters: list[Array]
) -> tuple[str, Array] | None:
    """Return the name and the ranks of the first order in which neighbours are alike, if any.

    The index's dates come first. Where they repeat, as in a panel, the rows' own order follows.
    """
    x, y = design.matrix.x, design.response.values
    name, ranks = _dates(design.index[design.used])
    by_date, by_row = np.argsort(ranks, kind="stable"), np.arange(design.nobs)
    alike = functools.partial(neighbours.are_alike, x, y, groups=groups, clusters=clusters)
    if ranks.max() > FEWEST_DEGREES and alike(by_date, dated=True):
        return name, ranks
    if ranks.max() + 1 < design.nobs and alike(by_row, dated=False):
        return ROW_ORDER, by_row
    return None


def _dates(index: pd.Index) -> tuple[str, Array]:
    """Return the name and the ranks of the index's dates. Rows without one share a last date."""
    found = lags.index_dates(pd.DataFrame(index=index))
    if found is None:
        return "", np.zeros(len(index), np.int64)
    ranks = dates.ranks(found)
    return str(found.name or "index"), np.where(ranks < 0, ranks.max() + 1, ranks)
