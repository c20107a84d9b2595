"""The likelihood with the effects of one term, the largest, integrated out.

Given all else its groups are independent, so the effects u of each are one integral:

    log L = sum_g W_g log of the integral of exp(l_g(u) / W_g) N(u; 0, Sigma) du

Its argument is a point, as `layout` describes. By Fisher's identity its gradient is that of l_g,
averaged over u's posterior.

The pin holds a sum T over all the groups near 0, by the factor exp(-T**2 / 2 s). Where the rows
pull against it, that is a force f on T, which each group's integral takes in as exp(f T). What is
left is exp(-(T + f s)**2 / 2 s), and T is all but normal. So this adds -(m**2 / v + log v) / 2,
where m is the posterior mean of T + f s, and v is s plus the posterior variance of T.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._shared.constants import KNEE
from ..._shared.link import soft_positive
from ..._shared.numeric import Array
from ..._shared.runtime import Runtime
from ..density.blocked import by_column, take
from ..density.likelihood import evaluate
from ..density.target import Likelihood, Workspace
from .cells import RowErrors, log_heights, mean_scores
from .density_table import DensityTable
from .layout import Layout
from .nodes import Placement, Quadrature
from .stacks import applied, outer, product, transposed

_REWEIGHTINGS = 6  # of the first estimates of the effects
_PART = 12_000  # rows, which stay in the cache through all the steps of a pass


class Groups(NamedTuple):
    """Some whole groups, with their rows in order. Matrices are (column, row).

    Attributes
    ----------
    w, worth : array
        Each row's weight over its group's W, and each group's W.
    values, others : array
        The term's columns, and the places of each row's effects among the other factors'.
    share : array of (column, group)
        The weights of the mean effect, on which the pin acts.
    precision, pull, influence : array
        P and h of `nodes`. To h each row adds its influence times its residual.
    """

    starts: Array
    x: Array
    z: Array
    y: Array
    w: Array
    worth: Array
    values: Array
    others: Array
    share: Array
    precision: Array
    pull: Array
    influence: Array

    def sums(self, by_row: Array) -> Array:
        """Return each group's sums over the last axis."""
        return np.add.reduceat(by_row, self.starts[:-1], axis=-1)

    def spread(self, by_group: Array) -> Array:
        """Return each row's own entry of the last axis."""
        return np.repeat(by_group, np.diff(self.starts), axis=-1)


class Integrals(NamedTuple):
    """The effects' posterior in some groups, before the pin, and what a gradient reuses.

    `chances` is (group, node), and `mean` and `second` are the moments of the nodes' z.
    """

    groups: Groups
    residual: Array
    scale: Array
    placement: Placement
    errors: RowErrors
    chances: Array
    mean: Array
    second: Array
    log_likelihood: float

    @property
    def mean_effect(self) -> float:
        """These groups' part of share'u."""
        return float((self.groups.share * self.placement.effects(self.mean)).sum())

    @property
    def by_z(self) -> Array:
        """The derivative of share'u by each group's z."""
        placed = self.placement
        return applied(transposed(product(placed.loading, placed.root)), self.groups.share)

    @property
    def variance_of_mean_effect(self) -> float:
        """These groups' part of the posterior variance of share'u."""
        covariance = self.second - outer(self.mean, self.mean)
        return float((outer(self.by_z, self.by_z / self.groups.worth) * covariance).sum())


class Integrated(NamedTuple):
    """The integrals at a point, and the pin's m and v.

    `height` is the log likelihood with v held still, which it hardly leaves. The gradient is that
    function's.
    """

    point: Array
    parts: list[Integrals]
    gap: float
    variance: float
    height: float
    log_likelihood: float

    def pull(self) -> Array:
        """Return the h that would centre each group's nodes on its effects' posterior mean."""
        return np.hstack([part.placement.pull_to(part.mean) for part in self.parts])


@dataclass(frozen=True)
class Marginal:
    """That likelihood under one rule.

    `constant` has no rows, and so only the errors' normalising constant. `force` is the pin's f,
    and `pin` is 1 / v where the nodes were centred.
    """

    layout: Layout
    constant: Likelihood
    table: DensityTable
    parts: list[Groups]
    rule: Quadrature
    runtime: Runtime
    pin: float = 0.0
    force: float = 0.0

    @classmethod
    def of(cls, lik: Likelihood, layout: Layout, point: Array, runtime: Runtime) -> Marginal:
        """Place the nodes about rough effects, and then about their posterior at `point`."""
        one_row = take(lik, np.zeros(1, np.int64))
        constant, parts = one_row._replace(w=0 * one_row.w), _split(lik, layout)
        found = cls(
            layout,
            constant,
            DensityTable.of(lik),
            parts,
            Quadrature.first(layout.term.per_group),
            runtime,
        )
        parts = [found._roughly(groups, point) for groups in parts]
        return replace(found, parts=parts).centred(point).centred(point)

    def _roughly(self, groups: Groups, point: Array) -> Groups:
        """Give the groups the P and h of least squares, reweighted if the errors may be wild."""
        residual, scale = self._predictions(groups, point)
        e, loading = 0 * residual, self._loading(point)
        for _ in range(_REWEIGHTINGS if len(self.constant.knots) else 1):
            weighted = groups.values * groups.w / (scale**2 * (1 + e**2 / 4))
            precision = groups.sums(outer(weighted, groups.values))
            placed = Placement.of(loading, precision, groups.sums(weighted * residual))
            effects = groups.spread(applied(loading, placed.centre))
            e = (residual - (groups.values * effects).sum(axis=0)) / scale
        return groups._replace(precision=precision, pull=placed.pull)

    def centred(self, point: Array) -> Marginal:
        """Move the nodes to the effects' posterior at this point, and take in the pin's force."""
        found, parts = self.at(point), []
        for own in found.parts:
            groups, (precision, pull) = own.groups, own.placement.matched(own.mean, own.second)
            # The nodes follow the least-squares fit of a change in the residuals.
            weighted = groups.values * groups.w / own.scale**2
            grams = groups.sums(outer(weighted, groups.values))
            inverse = np.linalg.pinv(grams.T, 1e-8, hermitian=True).T
            influence = applied(groups.spread(product(precision, inverse)), weighted)
            pull = pull - groups.sums(influence * own.residual)
            parts.append(groups._replace(precision=precision, pull=pull, influence=influence))
        force = self.force - found.gap / found.variance
        return replace(self, parts=parts, pin=1 / found.variance, force=force)

    def finer(self) -> Marginal:
        """Return the same with nodes that lie closer and reach further."""
        return replace(self, rule=self.rule.finer())

    def _predictions(self, groups: Groups, point: Array) -> tuple[Array, Array]:
        """Return the rows' residuals, before the term's own effects, and their scales."""
        p, q = len(groups.x), len(groups.z)
        residual = groups.y - point[:p] @ groups.x
        for places in groups.others:
            residual -= point[self.layout.effects].take(places)
        eta = point[p : p + q] @ groups.z
        return residual, soft_positive(eta, KNEE) if self.constant.linear else np.exp(eta)

    def _loading(self, point: Array) -> Array:
        return self.layout.entries.loading(point[self.layout.covariance])[..., None]

    def _parabolas(self, point: Array) -> Array:
        return self.table.parabolas(point[self.layout.theta])

    def _of_constant(self, point: Array) -> tuple[float, Array]:
        coef = point[self.layout.coef].copy()
        return evaluate(self.constant, coef, 0, Workspace.of(self.constant))[1:]

    def at(self, point: Array) -> Integrated:
        """Return the effects' posterior and the log likelihood."""
        parabolas, loading = self._parabolas(point), self._loading(point)

        @np.errstate(all="ignore")  # each thread has a state of its own
        def integrals(groups: Groups) -> Integrals:
            residual, scale = self._predictions(groups, point)
            pull = groups.pull + groups.sums(groups.influence * residual)
            placed = Placement.of(loading, groups.precision, pull)
            loaded, inverse = loading[..., 0].T @ groups.values, 1 / scale
            centre = (residual - (loaded * groups.spread(placed.centre)).sum(axis=0)) * inverse
            spread = applied(groups.spread(transposed(placed.root)), loaded * inverse)
            spread = np.ascontiguousarray(spread)
            errors = RowErrors(groups.starts, groups.w, centre, spread, self.rule.z)

            chances = log_heights(errors, parabolas)
            chances += placed.log_prior(self.rule, self.force * groups.share / groups.worth)
            top = chances.max(axis=1)
            chances -= top[:, None]
            np.exp(chances.clip(-200, out=chances), out=chances)  # tiny numbers are slow
            mass = chances.sum(axis=1)
            chances /= mass[:, None]

            of_scales = groups.w * (np.log(scale) + self.constant.floor / 2 * inverse**2)
            total = groups.worth @ (top + np.log(mass) - groups.sums(of_scales))
            moments = self.rule.moments(chances)
            return Integrals(groups, residual, scale, placed, errors, chances, *moments, total)

        parts = list(self.runtime.map(integrals, self.parts))
        total = sum(part.log_likelihood for part in parts) + self._of_constant(point)[0]
        if not self.layout.term.pin:
            return Integrated(point, parts, 0.0, np.inf, total, total)
        total += self.force * float(self.layout.pinned(point, 0.0))
        gap = float(self.gap(point, sum(part.mean_effect for part in parts)))
        variance = self.layout.pin_variance + sum(part.variance_of_mean_effect for part in parts)
        log_likelihood = total - (gap**2 / variance + np.log(variance)) / 2
        return Integrated(
            point, parts, gap, variance, total - self.pin * gap**2 / 2, log_likelihood
        )

    def gap(self, points: Array, mean_effect: Array | float) -> Array:
        """Return T + f s, given share'u."""
        return self.layout.pinned(points, mean_effect) + self.force * self.layout.pin_variance

    def gradient(self, found: Integrated) -> Array:
        """Return the log likelihood's gradient."""
        layout, parabolas = self.layout, self._parabolas(found.point)
        by_part = self.runtime.map(lambda own: self._of_part(own, found, parabolas), found.parts)
        gradient = np.sum(list(by_part), axis=0)
        gradient[layout.coef] += self._of_constant(found.point)[1]
        gradient[0] += (self.force - self.pin * found.gap) * layout.holds_intercept
        return gradient

    @np.errstate(all="ignore")
    def _of_part(self, own: Integrals, found: Integrated, parabolas: Array) -> Array:
        """Return some groups' part of the gradient. That of share'u is its covariance with it."""
        groups, layout, errors, inverse = own.groups, self.layout, own.errors, 1 / own.scale
        force = -self.pin * found.gap / groups.worth
        tilt = force * own.by_z
        masses = own.chances * (1 + tilt.T @ self.rule.z - (tilt * own.mean).sum(axis=0)[:, None])
        by_row, by_cell = mean_scores(errors, parabolas, masses * groups.worth[:, None])

        by_u = groups.sums(outer(groups.values * inverse, by_row)) / groups.worth
        taken_in, moments = self.force / groups.worth, self.rule.moments(masses)
        score = by_u[:, 0] + (force + taken_in) * groups.share
        score_by_z = by_u[:, 1:] + outer(groups.share, force * own.mean + taken_in * moments[0])
        by_loading, by_pull = own.placement.derivatives(score, score_by_z, *moments)

        of_nodes = (groups.influence * groups.spread(by_pull * groups.worth)).sum(axis=0)
        by_location = by_row[0] * inverse - of_nodes
        by_scale = by_row[0] * errors.centre - (by_row[1:] * errors.spread).sum(axis=0)
        by_scale += groups.w * groups.spread(groups.worth) * (self.constant.floor * inverse**2 - 1)
        if self.constant.linear:
            by_scale *= own.scale / (own.scale**2 + KNEE**2)
        by_effect = np.zeros(len(found.point[layout.effects]))
        for places in groups.others:
            by_effect += np.bincount(places, by_location, len(by_effect))
        return np.concatenate(
            [
                groups.x @ by_location,
                groups.z @ by_scale,
                np.tensordot(by_cell, self.table.by_theta, 2),
                by_effect,
                layout.entries.gradient(found.point[layout.covariance], by_loading @ groups.worth),
            ]
        )


def _split(lik: Likelihood, layout: Layout) -> list[Groups]:
    """Sort the rows by group, and cut them into parts."""
    term, count = layout.term, layout.term.per_group
    rows = np.flatnonzero(lik.w)  # the padding has no weight
    rows = rows[np.argsort(term.codes.ravel()[rows], kind="stable")]
    starts = np.searchsorted(term.codes.ravel()[rows], np.arange(len(term.share) + 1))
    x = by_column(lik.x, lik.y.size)
    z = x if lik.z is lik.x else by_column(lik.z, lik.y.size)
    values, share = by_column(term.z, lik.y.size), np.outer(np.arange(count) == 0, term.share)
    others = np.empty((len(layout.others), lik.y.size), np.int64)
    for places, block, span in zip(others, layout.others, layout.spans, strict=True):
        places[:] = block.codes.ravel() + span.start - layout.effects.start
    cuts = np.unique([*np.searchsorted(starts, np.arange(0, len(rows), _PART)), len(term.share)])

    parts = []
    for first, last in itertools.pairwise(cuts):
        own = rows[starts[first] : starts[last]]
        columns = x.take(own, axis=1)
        parts.append(
            Groups(
                starts=starts[first : last + 1] - starts[first],
                x=columns,
                z=columns if z is x else z.take(own, axis=1),
                y=lik.y.take(own),
                w=lik.w.take(own) / term.weights[term.codes.take(own)],
                worth=term.weights[first:last],
                values=values.take(own, axis=1),
                others=others.take(own, axis=1),
                share=share[:, first:last],
                precision=np.zeros((count, count, last - first)),
                pull=np.zeros((count, last - first)),
                influence=np.zeros((count, len(own))),
            )
        )
    return parts
