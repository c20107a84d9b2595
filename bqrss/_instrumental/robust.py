"""The set of the lines that the test accepts, found by walks away from the estimate.

A walk moves one effect up or down, with the controls and the other effects refitted at each step.
It goes on past a rejection, since weak instruments may accept effects further out again.
"""

from __future__ import annotations

import itertools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._shared.numeric import Array
from .system import System
from .trial import Trial, trial

_FAR = 1000.0  # in typical residuals for an sd of the column: as good as infinite
_SHORT, _LONG = 1.3, 2.5  # ratios of two steps' distances: towards the set's edge, and elsewhere
_DECISIVE = 2.0  # a deviate this far past its critical value leaves only infinity to try
_HALVINGS = 8  # of a step that crosses the edge of the set, at the most
_BETWEEN = np.linspace(0, 1, 65)[:, None]  # the points that are interpolated in a step
_REFITS = 5  # Gauss-Newton steps in the other effects, at the most


class Extent(NamedTuple):
    """Each column's least and greatest accepted coefficient, in the design's own units.

    An end may be infinite, and all are NaN if no line is accepted. `edges` has the effects at the
    furthest accepted point of each walk, as (walk, endogenous column).
    """

    lower: Array
    upper: Array
    edges: Array


class _Step(NamedTuple):
    distance: float
    trial: Trial


class _Walk(NamedTuple):
    """A walk of endogenous column number `effect`, towards `sign` times infinity."""

    system: System
    tau: float
    critical: float
    effect: int
    sign: int

    def _to(self, distance: float, start: _Step) -> _Step:
        """Return the best trial at this distance, sought from an earlier one."""
        last, others = start.trial, np.arange(self.system.endogenous.shape[1]) != self.effect
        move = np.zeros(len(others))
        move[self.effect] = self.sign * (distance - start.distance)
        if others.any():
            move[others] = -_solved(last.slopes[:, others], last.slopes @ move)
        best = trial(self.system, last.coef + last.path @ move, self.tau)
        share = 1.0
        for _ in range(_REFITS * int(others.any())):
            move = share * _solved(best.slopes[:, others], best.misfit)
            if np.linalg.norm(best.slopes[:, others] @ move) < 0.15 * max(best.deviate, 1):
                break
            tried = trial(self.system, best.coef + best.path[:, others] @ move, self.tau)
            best, share = (tried, 1.0) if tried.deviate < best.deviate else (best, share / 3)
        return _Step(distance, best)

    def steps(self, centre: Trial, sd: float) -> list[_Step]:
        """Return the steps in order. They lengthen as the deviate leaves its critical value."""
        typical, critical = self.system.solution(self.tau).typical, self.critical
        found, distance = [_Step(0.0, centre)], min(1.1 * critical * sd, typical)
        while found[-1].distance < _FAR * typical:
            found.append(self._to(min(distance, _FAR * typical), found[-1]))
            excess = found[-1].trial.deviate - critical
            growth = _SHORT if -1 < excess <= 0 else _LONG
            # Once the effect's error rules the residuals, the test hardly changes with it.
            distance *= np.inf if excess > _DECISIVE else max(growth, distance / typical)
        return self._refined(found, sd)

    def _refined(self, found: list[_Step], sd: float) -> list[_Step]:
        """Halve the step that leaves the set for good, until the deviate is about linear in it."""
        for _ in range(_HALVINGS):
            accepted = [k for k, step in enumerate(found) if step.trial.deviate <= self.critical]
            if not accepted or accepted[-1] == len(found) - 1:
                break
            (near, inside), (far, outside) = found[accepted[-1] :][:2]
            rise = outside.deviate - inside.deviate
            as_predicted = abs(rise * sd / (far - near) - 1) < _SHORT - 1
            if as_predicted or (far < 1.01 * _SHORT * near and rise < 1):
                break
            middle = np.sqrt(near * far) if near else far / _SHORT
            found.insert(accepted[-1] + 1, self._to(middle, found[accepted[-1]]))
        return found


def _solved(a: Array, b: Array) -> Array:
    return np.linalg.lstsq(a, b, rcond=None)[0]


def _accepted(system: System, steps: list[_Step], critical: float) -> tuple[Array, Array]:
    """Return a walk's accepted lines in order, and how far the controls' own noise reaches at each.

    The effects have used deviate**2 of critical**2, which leaves that noise the rest.
    """
    rows = [np.r_[each.deviate, system.to_own_units @ each.coef, each.noise] for _, each in steps]
    points = np.vstack([a + _BETWEEN * (b - a) for a, b in itertools.pairwise(rows)])
    points = points[points[:, 0] <= critical]
    lines, noise = np.split(points[:, 1:], 2, axis=1)
    return lines, noise * np.sqrt(critical**2 - points[:, :1] ** 2)


def extent(system: System, tau: float, alpha: float, factors: Array | float = 1.0) -> Extent:
    """Return the extent of the lines that the test accepts at the level `alpha`.

    `factors` multiply the controls' own noise, which is that of independent rows.
    """
    own, solution = system.instruments.endogenous, system.solution(tau)
    critical = -NormalDist().inv_cdf(alpha / 2)
    centre = trial(system, solution.structural.coef, tau)
    sds = np.sqrt(np.diag(np.linalg.pinv(centre.slopes.T @ centre.slopes)))
    sds = np.where(sds > 0, sds, np.inf)
    lower, upper, edges = np.full(len(own), np.inf), np.full(len(own), -np.inf), []
    for effect, sign in itertools.product(range(len(sds)), (-1, 1)):
        steps = _Walk(system, tau, critical, effect, sign).steps(centre, sds[effect])
        lines, reach = _accepted(system, steps, critical)
        if not len(lines):
            continue
        lower = np.minimum(lower, (lines - factors * reach).min(axis=0))
        upper = np.maximum(upper, (lines + factors * reach).max(axis=0))
        edges.append(lines[-1, own])
        if (last := steps[-1].trial).deviate <= critical:
            loose = _carried_off(system, centre, last)
            loose[own] = True
            moved = np.flatnonzero(own)[effect]
            others = loose & (np.arange(len(own)) != moved)
            lower[others], upper[others] = -np.inf, np.inf
            (upper if sign > 0 else lower)[moved] = sign * np.inf
    if not edges:
        lower = upper = np.full(len(own), np.nan)
    return Extent(lower, upper, np.reshape(edges, (-1, len(sds))))


def _carried_off(system: System, centre: Trial, far: Trial) -> Array:
    """Mark the controls that follow an effect without end.

    With a 0/1 treatment they may not: its rows come to lie on one side of the line, and the other
    rows fit the controls.
    """
    moved = np.abs(system.to_own_units @ (far.coef - centre.coef))
    return np.maximum(moved, far.noise) > np.sqrt(_FAR) * centre.noise
