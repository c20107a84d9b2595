"""The acceptable family, its smallest member and variable importance (sections 3.2 and 3.3)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._shared.numeric import Array
from .actions import match_probability, optimal_action, shortfalls, target
from .moments import Basis, Moments
from .search import distinct, search
from .units import Units


@dataclass(frozen=True)
class Decision:
    """The analysis of one level. Candidates are sorted by size, and then by RSS.

    Attributes
    ----------
    subsets : array of bool, (candidate, unit)
    rss, prob : array
        Each candidate's RSS, and P(D <= eta) against `anchor`.
    linear_prob : float
        P(D <= eta) of the full action against the model's own quantiles.
    selecting : Moments, optional
        The statistics of the draws that searched and judged the candidates, if not all did.
    refuted : array of bool, optional
        The candidates that pass, but whose check loss the data plainly refute.
    chances : array, optional
        If the levels were selected together, the chance that another sample would select each unit
        here for its own sake. `rss` and `prob` are then those of the location.
    """

    moments: Moments
    subsets: Array
    rss: Array
    prob: Array
    linear_prob: float
    exact: bool
    anchor: str
    eps: float
    eta: float
    selecting: Moments | None = None
    refuted: Array | None = None
    chances: Array | None = None

    @classmethod
    def of_all(cls, moments: Moments, selecting: Moments | None, units: int) -> Decision:
        """Return a level before any search, whose one candidate has all the units."""
        every, rss, one = np.ones((1, units), bool), np.array([moments.rss]), np.ones(1)
        return cls(moments, every, rss, one, np.nan, True, "linear", 0.0, 0.0, selecting)

    @property
    def judging(self) -> Moments:
        """The statistics behind `rss` and `prob`. Actions use `moments`, those of all draws."""
        return self.selecting or self.moments

    @property
    def acceptable(self) -> Array:
        """Mark the family A = {S : P(D_S <= eta) >= eps}, less any refuted subsets."""
        passed = self.prob >= self.eps
        return passed if self.refuted is None else passed & ~self.refuted

    @property
    def smallest(self) -> Array | None:
        """The smallest acceptable subset, ties going to the lower loss; None if there is none."""
        return self.subsets[self.acceptable.argmax()] if self.acceptable.any() else None

    @property
    def borderline(self) -> bool:
        """Whether the choice rests on a probability within two Monte Carlo errors of eps."""
        error = np.sqrt(self.eps * (1 - self.eps) / len(self.judging.squares))
        deciding = self.prob[: self.acceptable.argmax() + 1] if self.acceptable.any() else self.prob
        return bool((np.abs(deciding - self.eps) < 2 * error).any())


class Rule(NamedTuple):
    """What makes a subset acceptable. `refuted` takes its columns; `Decision` has the others."""

    anchor: str
    eps: float
    eta: float
    selecting: Moments | None
    refuted: Callable[[Array], bool]


def linear_probability(moments: Moments, eta: float) -> float:
    """Return P(D <= eta) of the full action against the model's own quantiles."""
    return float(match_probability(moments, np.zeros((1, len(moments.mean))), "model", eta)[0])


def ranked(sizes: Array, losses: Array, n_best: int) -> tuple[Array, Array]:
    """Return the order of subsets by size and then by loss, and mark each size's best in it."""
    order = np.lexsort((losses, sizes))
    return order, np.arange(len(order)) - np.searchsorted(sizes[order], sizes[order]) < n_best


def decide(
    basis: Basis,
    moments: Moments,
    units: Units,
    n_best: int,
    rule: Rule,
    checkpoint: Callable[[], None],
) -> Decision:
    """Search and filter. If the smallest acceptable subset is refuted, all are screened.

    The anchor "auto" is the model, unless the full action is not acceptable against it.
    """
    anchor, eps, eta, selecting, refuted = rule
    judging = selecting or moments
    linear = linear_probability(moments, eta)
    matches = (linear_probability(selecting, eta) if selecting else linear) >= eps
    if anchor == "auto":
        anchor = "model" if matches else "linear"

    def accepts(subsets: Array, short: Array) -> bool:
        reachable = anchor if matches else "linear"  # or a search might never stop
        passed = match_probability(judging, short, reachable, eta) >= eps
        return not all(map(refuted, units.marks(subsets[passed])))

    free = ~basis.in_focus

    def importance() -> Array:
        return np.abs(optimal_action(basis, judging, np.ones_like(free)) * basis.spread)[free]

    others = replace(units, owner=units.owner[free])
    subsets, short, exact = search(
        basis.columns[:, free],
        target(basis, judging),
        others,
        n_best,
        importance,
        accepts,
        checkpoint,
    )
    excess = (short**2).sum(axis=1)
    order, best = ranked(subsets.sum(axis=1), excess, n_best)
    order = order[best]
    prob = match_probability(judging, short[order], anchor, eta)
    rss = judging.rss + excess[order]
    found = Decision(moments, subsets[order], rss, prob, linear, exact, anchor, eps, eta, selecting)
    if found.smallest is None or not refuted(units.marks(found.smallest)):
        return found
    struck = found.acceptable
    struck[struck] = [refuted(each) for each in units.marks(found.subsets[struck])]
    return replace(found, refuted=struck)


def importance(members: Array) -> Array:
    """Return VI_j, the share of the family's subsets that hold j; NaN for an empty family."""
    return members.mean(axis=0) if len(members) else np.full(members.shape[1], np.nan)


def own_importance(members: Array, units: Units) -> Array:
    """Return VI_j among the subsets that j is free to leave, or that of a term which needs j.

    Each of a useless term's interactions is in half of the family, and would bring it along.
    """
    free = ~units.needed(members)
    found = importance(members & free) / importance(free).clip(1e-300)
    np.fmax.at(found, units.needs[:, 1], found[units.needs[:, 0]])
    return np.where(units.forced & bool(len(members)), 1.0, found)


def co_importance(members: Array) -> Array:
    """Return the share of the family's subsets that hold both j and k."""
    marks = members.astype(float)
    return marks.T @ marks / (len(marks) or np.nan)


def smallest_common(basis: Basis, units: Units, decisions: Sequence[Decision]) -> Array | None:
    """Return the smallest of all levels' candidates that is acceptable at every level.

    A beam search stops short of large subsets, so it also gets the unions of the levels' own.
    """
    found = [each.subsets for each in decisions]
    if not all(each.exact for each in decisions):
        families = [each.subsets[each.acceptable] for each in decisions]
        unions = [members[0] for members in families if len(members)], np.vstack(families)
        found += [np.any(members, axis=0)[None] for members in unions if len(members)]
    pool = np.vstack(found)
    pool = pool[distinct(pool)]
    loss = np.zeros(len(pool))
    for each in decisions:
        if not len(pool):
            break
        short = shortfalls(basis, each.judging, units.marks(pool))
        passed = match_probability(each.judging, short, each.anchor, each.eta) >= each.eps
        if each.refuted is not None:  # only this level's own candidates have been screened
            members = {subset.tobytes() for subset in each.subsets[each.acceptable]}
            passed &= [subset.tobytes() in members for subset in pool]
        pool, loss = pool[passed], (loss + (short**2).sum(axis=1))[passed]
    return pool[np.lexsort((loss, pool.sum(axis=1)))[0]] if len(pool) else None
