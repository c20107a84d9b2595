"""A level's own part in the joint selection: which of the varying terms it needs.

Every other term is in at all levels or at none, as the location decides.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._decision.actions import targets
from .._decision.family import Decision, Rule, decide, linear_probability, ranked
from .._decision.full import with_slopes
from .._decision.moments import Basis, Moments
from .._decision.residuals import residuals
from .._decision.units import Units
from .._shared.constants import NEAR_ZERO
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from . import averages, evidence, refutation
from .analysis import Analysis
from .joint import Shared

_LEAST = 1e-12  # of the largest variance, for a direction in which the draws do not vary


def decision(analysis: Analysis, place: int, shared: Shared, runtime: Runtime) -> Decision:
    """Return the decision at one of the levels of an analysis of all terms."""
    units, moments = analysis.units, analysis.decisions[place].moments
    found, varies, chances = shared.roles.location, shared.roles.varies, shared.enters.copy()
    chosen = found.smallest  # None only if a beam search ends before it reaches the anchor
    if chosen is not None and (free := varies & ~units.with_forced(chosen & ~varies).forced).any():
        own, stays = _among(analysis, place, chosen, free, runtime)
        chances[free] *= 1 - shared.varies[free] * (1 - stays)
        found = _crossed(found, own, free, units, analysis.options.n_best)
    linear = linear_probability(moments, analysis.options.eta)
    return replace(found, moments=moments, selecting=None, linear_prob=linear, chances=chances)


def _among(
    analysis: Analysis, place: int, chosen: Array, free: Array, runtime: Runtime
) -> tuple[Decision, Array]:
    """Search the `free` units of a subset against its action, and give their chances of staying.

    The subset's other columns are projected out, which leaves a small problem of the usual kind.
    """
    basis, units, options = analysis.basis, analysis.units, analysis.options
    moments, places = analysis.decisions[place].moments, np.flatnonzero(free)
    searched = np.isin(units.owner, places)
    held = units.marks(chosen) & ~searched
    others = basis.columns[:, held & ~basis.in_focus]
    axes, triangle = np.linalg.qr(np.hstack([others, basis.columns[:, searched]]))
    first, count = others.shape[1], int(searched.sum())
    columns, draws = triangle[first:, first:], targets(basis, moments) @ axes[:, first:]
    within = Basis(basis.weights, None, np.zeros(count), np.ones(count), np.eye(count), columns)
    part = replace(moments, mean=draws.mean(axis=0), deviations=draws - draws.mean(axis=0))
    part = next(with_slopes(within, [part], [None]))

    names = tuple(units.names[k] for k in places)
    owner = np.searchsorted(places, units.owner[searched])
    among = Units(names, owner, np.argwhere(units.needs_among(places)), np.zeros(len(places), bool))
    level = max(options.eps[0], NEAR_ZERO)
    rule = Rule("linear", level, options.eta, None, lambda _: False)
    own = decide(within, part, among, options.n_best, rule, runtime.checkpoint)
    pvalues = _of_no_effect(within, part, among.marks(own.subsets))
    own = replace(own, prob=np.maximum(own.prob, pvalues))

    refutes, whole = refutation.judge(analysis, options.taus[place], moments), held.copy()
    for candidate in np.flatnonzero(own.acceptable)[:-1]:
        whole[searched] = among.marks(own.subsets[candidate])
        if not refutes(whole):
            break
        own.prob[candidate] = 0.0

    effects = part.full.draws(slice(None)) @ averages.for_each(within, among)
    stays = evidence.chance_again(evidence.wald(analysis, among, effects), level)
    smallest = own.subsets[own.acceptable.argmax()]
    return own, np.maximum(stays, evidence.EVEN * among.for_own_sake(smallest))


def _of_no_effect(basis: Basis, moments: Moments, subsets: Array) -> Array:
    """Return the p-value of Wald's test that the columns outside each subset have no effect.

    The paper's rule lets several columns lose only as much as one, so it would keep an idle curve.
    """
    from scipy.special import chdtrc

    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(moments.deviations.T)))
    whiten = axes.T / np.sqrt(variances.clip(_LEAST * variances.max() + 1e-200))[:, None]
    left = residuals(whiten @ basis.columns, whiten @ moments.mean, subsets)
    return np.asarray(chdtrc((~subsets).sum(axis=1).clip(1), (left**2).sum(axis=1)))


def _crossed(location: Decision, own: Decision, free: Array, units: Units, n_best: int) -> Decision:
    """Join the location's candidates with a level's acceptable subsets of the `free` units."""
    whole = location.subsets[:, free].all(axis=1)
    rest, parts = location.subsets[whole] & ~free, own.subsets[own.acceptable]
    first, second = np.nonzero(~(units.needed(rest)[:, free] @ ~parts.T))
    sizes = rest.sum(axis=1)[first] + parts.sum(axis=1)[second]
    rss = location.rss[whole][first] + (own.rss[own.acceptable] - own.moments.rss)[second]
    order, kept = ranked(sizes, rss, n_best)
    kept[location.acceptable[whole][first[order]].argmax()] = True
    order = order[kept]
    subsets = rest[first[order]]
    subsets[:, free] = parts[second[order]]
    prob, exact = location.prob[whole][first[order]], location.exact and own.exact
    return replace(location, subsets=subsets, rss=rss[order], prob=prob, exact=exact)
