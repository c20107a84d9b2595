"""The marginal log likelihood about its mode, to the third order, from its gradients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._shared.numeric import Array
from ..density.curvature import axes_of, from_falls
from ..mode import maximise
from .empty_tails import EmptyTails
from .layout import Layout
from .marginal import Marginal

_ROUNDS = 5  # of climbing, each with the curvature that the last one found
_NEAR = 0.5  # the squared distance from the mode, in sds, at which the expansion may be taken
_SUMMIT = 0.02  # and that at which a climb ends
_SUITS = 3.0  # by which factor the curvature may differ from the one that chose the steps
_TRUST = 10.0  # at a mode, so much flatter a curvature is believed than `from_falls` allows
_HELD = 1e4  # the precision that keeps an empty tail steep
_ASIDE = 3.0  # sds from a saddle, at which the climbs to its two sides begin
_FINE_ENOUGH = 0.06  # the sds by which a finer rule may move the mode
_LEAST_SPACING, _MOST_NODES = 0.2, 300  # a rule past either is not refined, to bound the cost


@dataclass(frozen=True)
class Cubic:
    """slope'z - z' bend z / 2 and terms of the third order, for the point centre + z @ axes.

    The axes are steps of about one sd. `second[i]` is half the gradient's second difference along
    axis i, which has the third derivatives by z_i, z_i and any z_j. Those are the terms by which
    one coordinate changes the curvature in another, or in itself. `pulls[i]` is the central
    difference of `Integrated.pull`, and `precision` the curvature that chose the axes.
    """

    centre: Array
    axes: Array
    precision: Array
    slope: Array
    bend: Array
    second: Array
    pulls: Array
    tails: EmptyTails

    def whitened(self, points: Array) -> Array:
        """Return z, in which the slopes of empty tails have no part."""
        return ((points - self.centre) * ~self.tails.held) @ np.linalg.inv(self.axes)

    def at(self, points: Array) -> Array:
        """Return the cubic's value at each point, with the log chance of the empty tails."""
        z = self.whitened(points)
        of_each = self.slope - z @ self.bend / 2 + z**2 @ self.second
        value = (of_each * z).sum(axis=-1) - 2 / 3 * z**3 @ np.diag(self.second)
        return value - self.tails.expected_rows(points)


class _Climb:
    """The log posterior under the weak prior, with a barrier at the edge of Sigma's."""

    def __init__(self, layout: Layout, tails: EmptyTails) -> None:
        prior = layout.extended(layout.start.weak or layout.start.prior, layout.size)
        self._layout, self._mean = layout, np.where(tails.held, tails.steep, prior.mean)
        self._precision = np.diag(np.where(tails.held, _HELD, prior.precision))
        self._precision += layout.effects_precision(layout.first_sds)

    def prior(self, point: Array) -> tuple[float, Array, Array]:
        """Return the log prior with its gradient and curvature."""
        own, curvature = self._layout.covariance, self._precision.copy()
        gradient = self._precision @ (self._mean - point)
        barrier, gradient[own], bend = self._layout.entries.barrier(point[own])
        curvature[own, own] = 2 * bend  # so that a step of one sd stops well short of the edge
        value = barrier - (point - self._mean) @ self._precision @ (point - self._mean) / 2
        return value, gradient, curvature

    def summit(self, marginal: Marginal, starts: list[Array], precision: Array) -> Array:
        """Return the highest of the maxima that these starts lead to."""

        def objective(point: Array) -> tuple[float, Array]:
            if not self._layout.entries.are_possible(point[self._layout.covariance]):
                return -np.inf, np.zeros(len(point))
            found, (value, gradient, _) = marginal.at(point), self.prior(point)
            return found.height + value, marginal.gradient(found) + gradient

        inverse = np.linalg.inv(precision)
        summits = (maximise(objective, each, inverse, _SUMMIT) for each in starts)
        return max(summits, key=lambda summit: summit[1])[0]


def _along(marginal: Marginal, points: Array) -> tuple[Array, Array]:
    """Return the gradient and the effects' pull at each point."""
    gradients, pulls = [], []
    for point in points:
        found = marginal.at(point)
        gradients.append(marginal.gradient(found))
        pulls.append(found.pull())
    return np.array(gradients), np.array(pulls)


def _refined(marginal: Marginal, centre: Array, axes: Array) -> tuple[Marginal, Array]:
    """Return the likelihood under a rule that a finer one bears out, and its gradient."""
    gradient = marginal.gradient(marginal.at(centre))
    while marginal.rule.spacing > _LEAST_SPACING and marginal.rule.z.shape[1] < _MOST_NODES:
        finer = marginal.finer()
        better = finer.gradient(finer.at(centre))
        if np.linalg.norm(axes @ (better - gradient)) < _FINE_ENOUGH:
            break
        marginal, gradient = finer, better
    return marginal, gradient


def expanded(marginal: Marginal, centre: Array, metric: Array) -> tuple[Marginal, Cubic] | None:
    """Return the likelihood with its nodes at the mode and its expansion, or None if none is found.

    `centre` and `metric` are guesses of the mode and of the curvature. The marginal posterior is
    wider than the one given the effects, and each round's steps find out how wide. Short groups say
    little of the errors' skew, so symmetric errors may be a saddle between two modes.
    """
    for attempt in range(_ROUNDS):
        tails = EmptyTails.at(marginal.layout, centre)
        climb, centre = _Climb(marginal.layout, tails), tails.steep
        _, force, of_prior = climb.prior(centre)
        precision = metric + of_prior
        axes = axes_of(precision)
        if attempt:
            marginal, gradient = _refined(marginal, centre, axes)
        else:
            gradient = marginal.gradient(marginal.at(centre))
        ahead, pulls = _along(marginal, centre + axes)
        falls = gradient - ahead
        trust = _TRUST if attempt else 1.0
        if (scaled := from_falls(trust * falls, axes)) is None:
            return None
        metric = scaled / trust
        whitened = (falls + axes @ of_prior) @ axes.T
        bends, directions = np.linalg.eigh((whitened + whitened.T) / 2)
        near = np.sum((axes @ (gradient + force)) ** 2) < _NEAR
        if attempt and near and bends[0] > 1 / _SUITS and bends[-1] < _SUITS:
            behind, others = _along(marginal, centre - axes)
            pulls -= others
            found = _of_gradients(gradient @ axes.T, ahead @ axes.T, behind @ axes.T)
            return found and (marginal, Cubic(centre, axes, precision, *found, pulls / 2, tails))
        sides = (-_ASIDE, _ASIDE) if bends[0] < 0 else (0,)
        starts = [centre + side * directions[:, 0] @ axes for side in sides]
        for _ in range(2):  # the second climb allows for the pin's force at the first one's end
            centre = climb.summit(marginal, starts, metric + of_prior)
            if not marginal.layout.entries.are_possible(centre[marginal.layout.covariance]):
                return None
            marginal, starts = marginal.centred(centre), [centre]
    return None


def _of_gradients(at: Array, ahead: Array, behind: Array) -> tuple[Array, Array, Array] | None:
    """Return `slope`, `bend` and `second`, given the gradients by z, if those are finite."""
    falls, second = (behind - ahead) / 2, (ahead + behind) / 2 - at
    if not np.isfinite(second).all():
        return None
    values, vectors = np.linalg.eigh((falls + falls.T) / 2)
    return at, vectors * values.clip(0) @ vectors.T, second
