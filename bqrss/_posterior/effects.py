"""Draws of the effects of groups."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._design.sampling.dependence import Dependence
from .._design.sampling.group_matrix import Penalty
from .._design.sampling.groups import Factor
from .._shared.numeric import Array


@dataclass(frozen=True, eq=False)
class Effects:
    """One factor's effects on the location, or on the log of the scale.

    Attributes
    ----------
    draws : array of (draw, effect)
        About a typical group, whose effects are 0. In single precision, since groups may be many.
    sd : array of (draw, q, q)
        Draws of the symmetric root of the covariance of a group's effects. That is the covariance
        of their distribution if they are random, and else among them.
    """

    factor: Factor
    on_scale: bool
    draws: Array
    sd: Array

    @property
    def name(self) -> str:
        """The factor's name, marked if it acts on the scale."""
        return f"scale: {self.factor.name}" if self.on_scale else self.factor.name

    def penalty(self, dependence: Dependence, error_sd: float = 1.0) -> Penalty:
        """Return what their prior adds to a sum of squared errors of this sd."""
        typical = self.sd.mean(axis=0)
        root = 0 * typical if self.factor.fixed else error_sd * np.linalg.inv(typical)
        return Penalty(dependence.of_groups(self.factor), root)


def component_names(factor: Factor, labels: Mapping[str, str] | None = None) -> list[str]:
    """Return the names of the effects' sds and correlations, given any labels of the columns."""
    names = [(labels or {}).get(name, name) for name in factor.varying]
    correlations = (f"corr({names[j]}, {names[k]})" for j, k in factor.pairs)
    return [*(f"sd({name})" for name in names), *correlations]


def components(factor: Factor, sd: Array) -> Array:
    """Return their draws as (draw, component), for the columns as the user wrote them."""
    loadings = factor.transform @ sd
    sds = np.linalg.norm(loadings, axis=2)
    loadings /= sds[:, :, None].clip(1e-300)
    correlations = ((loadings[:, j] * loadings[:, k]).sum(axis=1) for j, k in factor.pairs)
    return np.column_stack([sds, *correlations])


def total(effects: tuple[Effects, ...], rows: slice | Array, *, on_scale: bool) -> Array:
    """Return the sum of these rows' effects on the location or on the log scale, as (draw, row)."""
    parts = (e.factor.z[rows].times(e.draws.T).T for e in effects if e.on_scale == on_scale)
    return sum(parts, np.zeros((1, 1)))
