"""Each group's effects and own lines, and the variance components of the random ones."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._analysis.intervals import describe
from .._design.sampling.groups import Factor, holders
from .._posterior.effects import Effects, component_names, components
from .._shared.numeric import Array, row_blocks
from .curves import DataVariables

_POINTS = 25  # on each group's line
_FIGURES = ["coef", "sd", "lower", "upper"]


def table(res: Fit) -> pd.DataFrame:
    """Return every effect, with its sd and 95% interval. With slopes, `name` has its column."""
    effects = res.offsets.effects
    named = ["name"] if res.design.has_random_slopes else []
    columns = ["factor", "level", *named, *_FIGURES]
    parts = [part for each in effects for part in _of_factor(res, each)]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def _of_factor(res: Fit, each: Effects) -> Iterator[pd.DataFrame]:
    factor, labels = each.factor, pd.Series(each.factor.labels, dtype=object)
    by_group = each.draws.reshape(len(each.draws), len(factor), factor.per_group)
    for part in row_blocks(len(factor), len(by_group) * factor.per_group, 1 << 21):
        draws = by_group[:, part] @ factor.transform.T
        found = describe(draws.reshape(len(draws), -1), 0.05, res.pooling)
        level = labels[part].repeat(factor.per_group).reset_index(drop=True)
        yield found.assign(
            factor=each.name, level=level, name=np.resize(factor.varying, len(found))
        )


def variance_components(
    res: Fit, alpha: float = 0.05, labels: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """Return each sd and correlation of the random effects, with its sd and interval.

    Imputed copies are merely stacked, since Rubin's intervals could pass 0 or 1.
    """
    parts = []
    for each in (each for each in res.posterior.effects if not each.factor.fixed):
        found = describe(components(each.factor, each.sd), alpha)
        parts.append(found.assign(group=each.name, name=component_names(each.factor, labels)))
    columns = ["group", "name", *_FIGURES]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def own_lines(res: Fit, x: str, factor: Factor, groups: Array) -> tuple[Array, Array]:
    """Return some groups' values of a variable as (group, point), and their quantiles by level.

    A group has its own typical values of the other variables. It has the effects of any wider
    group that holds it, and is typical in other factors.
    """
    values, rows = DataVariables(res.design).along_each(x, factor.codes, groups, _POINTS)
    fit, found = res.shrunk, []
    codes = [holders(each.factor.codes, factor.codes) for each in fit.offsets.effects]
    z = fit.offsets.z(np.array(codes)[:, groups].repeat(_POINTS, axis=1), rows)
    for tau, line in fit.lines.items():
        found.append(rows @ line + fit.offsets.by_row(z, tau, line))
    return values, np.reshape(found, (len(found), *values.shape))
