"""The coefficients of a fit, with their sds and intervals. `Estimates` documents the frames."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._analysis.intervals import interval, sds, shifted, simultaneous
from .._shared.numeric import Array


def params(res: Fit) -> pd.DataFrame:
    """Return the optimal actions."""
    return res.frame(list(res.lines.values()))


def bse(res: Fit) -> pd.DataFrame:
    """Return the actions' posterior sds; NaN outside the subset."""
    return res.frame(np.where(res.subsets, [sds(draws) for draws in res.draws.values()], np.nan))


def _of_subsets(res: Fit, by_level: Sequence[Array]) -> pd.DataFrame:
    """Return the frame of each level's (column, end), with NaN outside its subset."""
    inside = np.where(res.subsets[:, :, None], by_level, np.nan)
    return res.bounds(list(inside), list(res.matrix.names))


def conf_int(res: Fit, alpha: float, hpd: bool) -> pd.DataFrame:
    """Return the actions' credible intervals."""
    ends = [interval(draws, alpha, hpd, res.pooling).T for draws in res.draws.values()]
    return _of_subsets(res, ends)


def band(res: Fit, alpha: float) -> pd.DataFrame:
    """Return intervals that hold at all levels at once."""
    bounds = simultaneous(np.stack(list(res.draws.values()), axis=1), alpha, res.pooling)
    return _of_subsets(res, list(bounds.transpose(1, 2, 0)))


def _tidy_level(
    res: Fit, tau: float, chosen: Array, vi: Array, alpha: float, hpd: bool
) -> dict[str, Array]:
    """Return a level's part of each column of `tidy`, without the labels."""

    def spread(draws: Array, marks: Array | bool) -> dict[str, Array]:
        found = np.where(marks, [sds(draws), *interval(draws, alpha, hpd, res.pooling)], np.nan)
        return dict(zip(("sd", "lower", "upper"), found, strict=True))

    full, moved = res.full_draws[tau], np.zeros(len(chosen), bool)
    with_all = spread(full, True)
    is_full = chosen.all() and not res.analysis.debiased
    if not chosen.all():
        moved[chosen] = shifted(res.draws[tau][:, chosen], full[:, chosen])
    return {
        "coef": res.lines[tau],
        **(with_all if is_full else spread(res.draws[tau], chosen)),
        "selected": chosen,
        "vi": vi,
        "full_coef": res.full_lines[tau],
        **{f"full_{key}": values for key, values in with_all.items()},
        "shifted": moved,
    }


def tidy(res: Fit, alpha: float, hpd: bool = False) -> pd.DataFrame:
    """Return all of these and the selection, with a row for each level and column."""
    by_level = zip(res.taus, res.subsets, res.vi, strict=True)
    parts = [_tidy_level(res, *each, alpha, hpd) for each in by_level]
    labels = {
        "tau": np.repeat(res.taus, len(res.matrix.names)),
        "name": res.matrix.names * len(parts),
        "term": res.matrix.terms * len(parts),
    }
    values = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return pd.DataFrame(labels | values)


def with_stability(res: Fit, alpha: float, hpd: bool) -> pd.DataFrame:
    """Return `tidy` with the stability, which tables and plots can do without."""
    return tidy(res, alpha, hpd).assign(stability=res.stability.ravel())
