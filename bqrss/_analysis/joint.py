"""The roles of the terms, from the decision analysis of three summaries of their effects.

The location, the spread and the shape are each analysed as if they were a level. The location's
family holds every term that has a role, and all levels share it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._decision.actions import match_probability, shortfalls, target
from .._decision.family import Decision, Rule, decide
from .._decision.moments import Basis, Moments
from .._decision.residuals import least_residuals
from .._decision.stability import candidate_shares
from .._decision.units import Units
from .._shared.constants import ENTRIES, TEST_SHARE
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from . import averages, evidence, refutation, summaries
from .analysis import Analysis
from .evidence import EVEN, chance_again
from .options import Options
from .roles import Roles, with_needs

_DRAWS = 500  # enough to place a tail of 5%
_FEW_BEST = 5  # subsets of each size, in a search of which only the smallest acceptable one is read


class Shared(NamedTuple):
    """The roles, and each unit's chances of entering and of varying in another sample."""

    roles: Roles
    enters: Array
    varies: Array


def entry_level(options: Options, units: int) -> float:
    """Return the level of the tests by which a term enters every subset.

    It falls as the terms grow in number, so that few fits hold a useless one. With a margin eta it
    is the size of an effect that counts, and so no test brings a term in.
    """
    share = min(TEST_SHARE, ENTRIES / max(units, 1))
    return share * options.eps[0] if options.eta == 0 else 0.0


def _smallest(decision: Decision) -> Array:
    """Return the smallest acceptable subset, or the largest candidate if the data refute all."""
    return decision.subsets[-1] if decision.smallest is None else decision.smallest


def _is_noise(basis: Basis, moments: Moments, columns: Array, eps: float) -> bool:
    """Say whether these columns leave less of the mean than of a share eps of the draws' errors."""
    errors = moments.deviations[:: -(-len(moments.deviations) // _DRAWS)]
    both = np.vstack([target(basis, moments), errors])
    left = least_residuals(basis.columns, both, (columns & ~basis.in_focus)[None])[1]
    own, *of_errors = (left**2).sum(axis=1)
    return bool(np.mean(np.array(of_errors) >= own) >= eps)


def _beyond_noise(
    fixed: Analysis, decision: Decision, refuted: Callable[[Array], bool] = lambda _: False
) -> Array:
    """Return a decision's smallest acceptable subset, or a smaller one that leaves only noise.

    Where little shrinks them, the noise of dozens of useless columns adds up to more than the
    paper's rule lets a subset lose. A term found so would enter at all levels.
    """
    sizes, best = np.unique(decision.subsets.sum(axis=1), return_index=True)
    for subset in decision.subsets[best[sizes < _smallest(decision).sum()]]:
        columns = fixed.units.marks(subset)
        if _is_noise(fixed.basis, decision.judging, columns, decision.eps) and not refuted(columns):
            return np.asarray(subset)
    return _smallest(decision)


class _Summary(NamedTuple):
    """The statistics of a summary, from the draws that estimate and from any that alone select."""

    moments: Moments
    selecting: Moments | None

    @classmethod
    def of(cls, fixed: Analysis, weights: Array) -> _Summary:
        basis, levels = fixed.basis, fixed.decisions
        moments = summaries.combined(basis, [each.moments for each in levels], weights)
        if levels[0].selecting is None:
            return cls(moments, None)
        return cls(moments, summaries.combined(basis, [each.judging for each in levels], weights))

    def decide(self, fixed: Analysis, units: Units, n_best: int, runtime: Runtime) -> Decision:
        """Return the paper's analysis of it."""
        options = fixed.options
        rule = Rule("linear", options.eps[0], options.eta, self.selecting, lambda _: False)
        return decide(fixed.basis, self.moments, units, n_best, rule, runtime.checkpoint)


def _enough_at(fixed: Analysis, place: int, subset: Array, runtime: Runtime) -> Array:
    """Return the smallest subset that holds this one and is acceptable at one of the levels."""
    basis, options, level = fixed.basis, fixed.options, fixed.decisions[place]
    refuted = refutation.judge(fixed, options.taus[place], level.moments)
    rule = Rule("linear", options.eps[0], options.eta, level.selecting, refuted)
    columns = fixed.units.marks(subset)
    short = shortfalls(basis, level.judging, columns[None])
    prob = match_probability(level.judging, short, rule.anchor, rule.eta)[0]
    if prob >= rule.eps and not refuted(columns):
        return subset
    units = fixed.units.with_forced(subset)
    found = decide(basis, level.moments, units, _FEW_BEST, rule, runtime.checkpoint)
    return _beyond_noise(fixed, found, refuted)


def _of_location(
    fixed: Analysis, location: _Summary, units: Units, runtime: Runtime
) -> tuple[Decision, Units]:
    """Return the location's decision, and the units with all that it had to hold.

    Its smallest subset must also be acceptable at each fixed level. The terms that a level asks for
    are forced, and the search is repeated.
    """
    while True:
        found = location.decide(fixed, units, fixed.options.n_best, runtime)
        subset = enough = _smallest(found)
        for place in range(len(fixed.decisions)):
            enough = _enough_at(fixed, place, enough, runtime)
        if (enough == subset).all():
            return found, units
        units = units.with_forced(enough & ~subset)


def _of_variation(
    fixed: Analysis, weights: Array, units: Units, runtime: Runtime
) -> tuple[Array, Array]:
    """Return the units that the search of a summary finds, and their chances of that again."""
    decision = _Summary.of(fixed, weights).decide(fixed, units, _FEW_BEST, runtime)
    found = units.for_own_sake(_beyond_noise(fixed, decision))
    if not found.any():
        return found, found * 0.0
    return found, found * np.maximum(_shares(fixed, units, decision), EVEN)


def _shares(fixed: Analysis, units: Units, decision: Decision) -> Array:
    """Return how often a search would find each unit in another sample, for its own sake."""
    return candidate_shares(fixed.basis, units, decision) @ units.for_own_sake(decision.subsets)


def shared(fixed: Analysis, runtime: Runtime) -> Shared:
    """Return what all levels share, given the analysis of all terms at the fixed levels."""
    basis, units, options = fixed.basis, fixed.units, fixed.options
    weights = summaries.weights_of(basis, options.taus, [each.moments for each in fixed.decisions])
    level, entry = TEST_SHARE * options.eps[0], entry_level(options, len(units.names))

    # A term enters if a test finds it, or a search does. A factor that stands in for the intercept
    # has the errors' own spread, which is no finding.
    constant = averages.of_constant(basis, fixed.design.matrix)
    tests = evidence.of_terms(fixed, weights, constant)
    others = units.with_forced(units.largest(constant != 0))
    searches = runtime.map(lambda own: _of_variation(fixed, own, others, runtime), weights.T[1:])
    searched, searched_again = map(np.transpose, zip(*searches, strict=True))
    clear = (tests.location < entry) | (tests.variation < entry)
    needed = units.with_forced(clear | searched.any(axis=1))
    location, needed = _of_location(fixed, _Summary.of(fixed, weights[:, 0]), needed, runtime)

    # A search may hold a term in place of others, so a role also needs its test. A change of spread
    # moves most levels, so the median says whether a varying term also shifts.
    chosen = _smallest(location)
    pvalues = np.column_stack([tests.location, tests.spread, tests.shape])
    found = np.column_stack([units.for_own_sake(chosen), searched])
    levels = np.where(found, options.eps[0], level)
    varies = chosen & (pvalues < levels)[:, 1:].any(axis=1)
    pvalues[varies, 0], levels[varies, 0] = tests.median[varies], level
    moves = chosen[:, None] & (pvalues < levels)

    # The chances that another sample would let each term enter, and would give it each role.
    missed = (1 - chance_again(tests.location, entry)) * (1 - chance_again(tests.variation, entry))
    by_search = _shares(fixed, needed, location), *searched_again.T, EVEN * found[:, 0]
    enters = np.maximum.reduce([1 - missed, *by_search, units.forced])
    again = np.minimum(chance_again(pvalues, levels), with_needs(enters, units)[:, None])
    stability = np.where(moves, again, 1 - again).prod(axis=1)
    roles = Roles(moves, stability, tests.bounded & ~found[:, 0], location)
    return Shared(roles, enters, 1 - (1 - again[:, 1:]).prod(axis=1))
