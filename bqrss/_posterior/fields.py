"""Draws of one quantity for every row, handed out a block of rows at a time."""

from __future__ import annotations

import abc
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._design.design import Design
from .._design.matrix.coding import Coding
from .._shared.constants import KNEE, SCALE_RANGE
from .._shared.errors import InputError
from .._shared.link import soft_positive
from .._shared.numeric import Array, quantile, row_blocks
from .._shared.runtime import Runtime


def winsorised(scales: Array, weights: Array) -> Array:
    """Return the rows' scales, kept within a factor of their median, for use as weights.

    A model gives a group of ties a scale near 0, and a far-out row one without bound. Weights from
    those would let a few rows rule every projection, or leave a row out of it.
    """
    median = quantile(scales, weights, 0.5)
    return scales.clip(median / SCALE_RANGE, median * SCALE_RANGE)


class Field(abc.ABC):
    """Draws of one quantity for every row."""

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def block(self, rows: slice | Array) -> Array:
        """Return the values as (draw, row), or as (draw, 1) if all rows share them."""

    @abc.abstractmethod
    def bind(self, design: Design) -> Field:
        """Return the draws matched with a design's rows and columns."""

    def mean(self, n: int, runtime: Runtime) -> Array:
        """Return the posterior mean of each of the `n` rows."""
        share = np.full(len(self), 1 / len(self))
        means = runtime.map(
            lambda rows: share @ self.block(rows), row_blocks(n, max(len(self), 32))
        )
        return np.resize(np.concatenate(list(means)), n)


@dataclass(frozen=True)
class Linear(Field):
    """link(offset + slopes @ (x - centre)), with a row of `slopes` for each draw."""

    x: Array
    centre: Array
    slopes: Array
    offset: Array
    link: str = "identity"
    unit: float = 1.0

    def __len__(self) -> int:
        return len(self.slopes)

    def block(self, rows: slice | Array) -> Array:
        """Return the values as (draw, row)."""
        eta = self.slopes @ (self.x[rows] - self.centre).T
        eta += self.offset[:, None]
        return self.linked(eta)

    def linked(self, eta: Array) -> Array:
        """Return link(eta), which may overwrite eta."""
        if self.link == "linear":
            return soft_positive(eta, KNEE * self.unit)
        return np.exp(eta, out=eta) if self.link == "log" else eta

    def of_draws(self, some: slice) -> Linear:
        """Return some of the draws, as views."""
        return replace(self, slopes=self.slopes[some], offset=self.offset[some])

    def decoded(self, coding: Coding) -> Linear:
        """Return a field of a model's columns as the same field of the user's."""
        if coding.weights is None:
            return self
        given, slopes = coding.given, coding.decoded(self.slopes)
        constant = self.offset - self.slopes @ self.centre
        if given.intercept is not None:
            constant += slopes[:, given.intercept] * given.x[0, given.intercept]
            slopes[:, given.intercept] = 0.0
        elif coding.matrix.intercept is not None:  # the user's dummies make up the constant
            slopes += np.outer(constant, np.asarray(given.constant_coef))
            constant = np.zeros(len(self))
        centre = given.x.mean(axis=0) * (given.intercept is not None)
        return replace(
            self, x=given.x, centre=centre, slopes=slopes, offset=constant + slopes @ centre
        )

    def log_slope(self, values: Array) -> Array:
        """Return the slope of log link(eta), where the link has these values."""
        if self.link == "log":
            return np.ones(len(values))
        return values / (values**2 + (KNEE * self.unit) ** 2)

    @cached_property
    def axes(self) -> tuple[Array, Array]:
        """Uncorrelated scores of sd 1, and their loadings on [offset, slopes] less their means."""
        coef, root = np.column_stack([self.offset, self.slopes]), len(self) ** 0.5
        scores, loadings = np.linalg.qr(coef - coef.mean(axis=0))
        return scores * root, loadings / root

    def predictor(self, rows: slice | Array) -> tuple[Array, Array]:
        """Return each row's mean before the link, and the loadings of the scores on it."""
        x, loadings = self.x[rows] - self.centre, self.axes[1]
        mean = self.offset.mean() + x @ self.slopes.mean(axis=0)
        return mean, loadings[:, 0] + x @ loadings[:, 1:].T

    def mean(self, n: int, runtime: Runtime) -> Array:
        """Return each row's posterior mean: exactly if it is linear, else from 200 draws."""
        if self.link == "identity":
            slopes, offset = self.slopes.mean(axis=0)[None], self.offset.mean()[None]
        else:  # these draws are moved to the mean of all, which removes most of their error
            slopes, offset = (
                (part := each[:: -(-len(self) // 200)]) - part.mean(axis=0) + each.mean(axis=0)
                for each in (self.slopes, self.offset)
            )
        return Field.mean(replace(self, slopes=slopes, offset=offset), n, runtime)

    def products(self, mean: Array, columns: Array, weights: Array, local: Array) -> Array:
        """Return draws of sum_i w_i value_i columns_i, with the link linearised at `mean`.

        `local` is each row's weight times the slope of the link there.
        """
        by_slopes = sum(
            ((self.x[rows] - self.centre).T * local[rows]) @ columns[rows]
            for rows in row_blocks(*self.x.shape)
        )
        varying = self.slopes @ by_slopes + np.outer(self.offset, local @ columns)
        return varying - varying.mean(axis=0) + (weights * mean) @ columns

    def bind(self, design: Design) -> Linear:
        """Check that these are the design's rows."""
        if len(self.x) != design.nobs:
            raise InputError(
                f"These draws were made for {len(self.x)} rows, and the model has {design.nobs}. "
                "Build the model from the same rows."
            )
        return self


@dataclass(frozen=True)
class Stored(Field):
    """An array of (draw, row), possibly memory-mapped, or of (draw, 1) if all rows share it.

    Attributes
    ----------
    picks : array of int, optional
        The columns to use, if the array also covers rows that were dropped, or has another order.
    labels : Index, optional
        The labels of the columns, until they are matched with the data's rows.
    """

    name: str
    values: Array
    positive: bool = False
    link: str = "identity"
    picks: Array | None = None
    labels: Any = None

    def __len__(self) -> int:
        return len(self.values)

    def block(self, rows: slice | Array) -> Array:
        """Return a copy of the values as (draw, row), or as (draw, 1)."""
        rows = rows if self.picks is None else self.picks[rows]
        values = np.array(self.values if self.values.shape[1] == 1 else self.values[:, rows], float)
        return np.exp(values) if self.link == "log" else values

    def _picks(self, design: Design) -> Array | None:
        width, wanted = self.values.shape[1], design.index[design.used]
        labelled = self.labels is not None and list(self.labels) != list(range(width))
        if (
            labelled
            and self.labels.is_unique
            and wanted.is_unique
            and wanted.isin(self.labels).all()
        ):
            return self.labels.get_indexer(wanted)
        if self.picks is not None and len(self.picks) == len(wanted):  # matched in an earlier fit
            return self.picks
        return np.flatnonzero(design.used) if width == len(design.used) > len(wanted) else None

    def bind(self, design: Design) -> Stored:
        """Match the columns with the design's rows, and check the values in those."""
        draws, width = self.values.shape
        used, given = design.nobs, len(design.used)
        if width not in (1, used, given):
            counts = f"{used}" if used == given else f"{used} (used) or {given} (given)"
            hint = " It looks transposed: pass its .T." if draws in (used, given) else ""
            raise InputError(
                f"{self.name} must have a row for each draw and a column for each of the {counts} "
                f"rows of the data; got shape {self.values.shape}.{hint}"
            )
        bound = replace(self, picks=self._picks(design), labels=None)
        for rows in row_blocks(1 if width == 1 else used, draws, 1 << 21):
            with np.errstate(over="ignore"):
                values = bound.block(rows)
            bad = ~np.isfinite(values) | (values <= 0 if self.positive else False)
            if bad.any():
                draw, row = np.argwhere(bad)[0]
                hint = " If it is a log scale, take exp() of it." if values[draw, row] <= 0 else ""
                wanted = "finite and positive" if self.positive else "finite"
                raise InputError(
                    f"{self.name} must be {wanted}, but is "
                    f"{values[draw, row]:g} in draw {draw}, used row {rows.start + row}.{hint}"
                )
        return bound
