"""Differences between populations' quantiles that are right if the formula or the weights are.

Some of the fit's rows are reweighted to stand for a population. Its fitted tau quantile lies at a
level tau' of their fitted distribution, and the estimate is their observed tau' quantile. If the
weights are right, tau' is tau. If the formula is right, the observed quantile is the fitted one.
That is the root of the fitted distribution function plus the reweighted residuals (Firpo, 2007;
Kallus, Mao and Uehara, 2024), with the rows' fitted chances taken at the fitted quantile.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._analysis.pooling import within_copies
from .._design.sampling import meat
from .._shared.constants import (
    ADEQUATE,
    FEWEST_BEYOND_WEIGHTS,
    FEWEST_DEGREES,
    SMOOTHING,
    WIDEST_KERNEL,
)
from .._shared.errors import listing
from .._shared.numeric import Array
from .marginal import MEASURES, Answer
from .mixture import Population, Quantiles
from .reweighting import effective_rows
from .scenarios import Scenario, Study

_DRAWS = 2000  # of an effect among ties


class Smoothing(NamedTuple):
    """How the observed quantiles of some populations are read, alike for all of them.

    Attributes
    ----------
    width : float
        The sd of the kernel over the levels, in normal scores.
    raw : bool
        Whether the quantiles are taken as they stand, and the kernel serves their variance alone.
    heaped, scarce : array of bool
        The levels near which a tied value has more weight than a standard error of the level, and
        those with too few rows beyond them.
    """

    width: float
    raw: bool
    heaped: Array
    scarce: Array

    @classmethod
    def of(cls, study: Study, scenarios: Sequence[Scenario], *, raw: bool = False) -> Smoothing:
        """Suit the population of which the fewest rows speak."""
        taus, weights = study.taus, [each.reweighted for each in scenarios]
        rows = [effective_rows(study.res.design, each) for each in weights]
        width = min(SMOOTHING / min(rows) ** (1 / 3), WIDEST_KERNEL)
        heaped = [
            study.responses.heaps(own, taus, width) > np.sqrt(taus * (1 - taus) / count)
            for own, count in zip(weights, rows, strict=True)
        ]
        scarce = min(rows) * np.minimum(taus, 1 - taus) < FEWEST_BEYOND_WEIGHTS
        return cls(width, raw, np.any(heaped, axis=0), scarce)


class Corrected(NamedTuple):
    """A population's fitted quantiles and their corrections, with the levels on the last axis.

    Attributes
    ----------
    fitted, correction : array
    misfit : array
        The observed less the fitted quantile, even where too few rows speak for it to correct.
    of_fitted, of_correction : array
        Each row's influence on the first two, with the fit's lines held fixed.
    deviations, of_standing : array
        What each posterior draw adds to the fitted quantiles, and to the reweighted rows'.
    """

    fitted: Array
    correction: Array
    misfit: Array
    of_fitted: Array
    of_correction: Array
    deviations: Array
    of_standing: Array


class Quantile(NamedTuple):
    """Corrected quantiles, with the levels and the sparsity at which the responses were read."""

    terms: Corrected
    levels: Array
    sparsity: Array
    scenario: Scenario


class Modelled(NamedTuple):
    """The fitted quantiles of a population, and those values among the rows that stand for it."""

    fitted: Quantiles
    standing: Quantiles

    @classmethod
    def of(cls, study: Study, scenario: Scenario, smoothing: Smoothing) -> Modelled:
        """Smooth the latter as the observed quantiles will be."""
        taus, bounds, fitted = study.res.taus, study.res.design.response.bounds, None
        if scenario.tilt or bounds is not None:
            fitted = Population(scenario.members).quantiles(scenario.weights, taus)
        places = np.flatnonzero(scenario.reweighted)
        standing = study.population(places).quantiles(
            scenario.reweighted[places],
            taus,
            smoothing.width * ~smoothing.heaped,
            None if bounds is None else bounds[places],
            fitted.centre if fitted and scenario.tilt else None,
        )
        return cls(fitted or standing, standing)


def corrected(
    study: Study, scenario: Scenario, smoothing: Smoothing, modelled: Modelled | None = None
) -> Quantile:
    """Return a population's quantiles. Its fitted ones may be given, if they are known."""
    fitted, standing = modelled or Modelled.of(study, scenario, smoothing)
    levels, weights, responses = standing.levels, scenario.reweighted, study.responses
    observed, influence, sparsity = responses.smoothed(weights, levels, smoothing.width)
    if (raw := smoothing.raw | smoothing.heaped).any():
        observed = np.where(raw, responses.quantile(weights, levels), observed)
        influence = np.where(raw, responses.ranks(weights, levels) * sparsity, influence)
    of_fitted = scenario.of_members(fitted.influence)
    if scenario.tilt:  # the rows also move the level, by what they do to the two fitted quantiles
        influence[weights > 0] -= standing.influence * sparsity / standing.sparsity
        of_level = of_fitted / np.maximum(standing.sparsity, fitted.sparsity / 2)
        influence = scenario.influence(influence) + of_level * sparsity
    else:
        influence = scenario.influence(influence)

    in_mass = (sparsity == 0) & ~smoothing.scarce  # where no small change moves the quantile
    corrects = ~in_mass & (smoothing.raw | ~smoothing.scarce)
    misfit = (observed - np.where(raw, standing.centre, standing.smoothed)) * ~in_mass
    terms = Corrected(
        np.where(in_mass, observed, fitted.centre),
        misfit * corrects,
        misfit,
        of_fitted * ~in_mass,
        (influence - of_fitted) * corrects,
        fitted.deviations * ~in_mass,
        standing.deviations * corrects,
    )
    return Quantile(terms, levels, sparsity * corrects, scenario)


class Effect(NamedTuple):
    """An estimate at each level, with its interval.

    Attributes
    ----------
    centre, sd : array
        Of the doubly robust estimate, on which the interval and any test rest.
    influence, deviations : array of (row, tau), array of (draw, tau)
        What a unit of each row's weight adds to that, and what each posterior draw does.
    heaped, modelled : array of bool
        The levels at which it is a difference of tied values, and those that rest on the formula.
    reason : str
        Why it is NaN at any level.
    """

    estimate: Array
    centre: Array
    sd: Array
    lower: Array
    upper: Array
    influence: Array
    deviations: Array
    heaped: Array
    modelled: Array
    reason: str = ""


def totals(study: Study, influence: Array) -> meat.Totals:
    """Return the design's totals of the rows' influence, and under them any other sample's."""
    design = study.res.design
    own, apart = np.split(influence, [design.nobs])
    found = meat.of_sums(design.dependence, design.groups, own)
    values = np.vstack([found.values, apart * study.apart[: len(apart), None]])
    degrees = max(found.degrees, FEWEST_DEGREES)
    return meat.Totals(values * np.sqrt(degrees / (degrees - 2)), degrees)


def reach(degrees: float, alpha: float) -> float:
    """Return half the width of Student's interval, in the sds of that distribution."""
    from scipy.special import stdtrit

    return float(-stdtrit(degrees, alpha / 2) * np.sqrt(1 - 2 / degrees))


def _signed_sum(arrays: Sequence[Array], signs: Sequence[float]) -> Array:
    """Add arrays, of which some may lack the rows of another sample."""
    total = np.zeros(max(each.shape for each in arrays))
    for each, sign in zip(arrays, signs, strict=True):
        total[: len(each)] += sign * each
    return total


def _among_ties(
    study: Study, parts: Sequence[Quantile], signs: Sequence[float], t: int, extra: float
) -> tuple[float, Array]:
    """Return a sum of quantiles that are each a response, and draws of it, at the t-th level.

    An observed quantile is drawn by drawing its level (Woodruff, 1952). `extra` is the variance
    that the posterior adds.
    """
    responses = study.responses
    columns = [(part.terms.of_fitted + part.terms.of_correction)[:, t] for part in parts]
    rows = max(map(len, columns))
    found = totals(study, np.transpose([np.pad(each, (0, rows - len(each))) for each in columns]))
    _, roots, axes = np.linalg.svd(found.values, full_matrices=False)
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((_DRAWS, len(roots) + 1))
    noise *= meat.student_factors(found.degrees, _DRAWS, rng)
    noise = np.vstack([np.zeros(noise.shape[1]), noise, -noise]) / noise.std(axis=0)
    moves, total = (noise[:, 1:] * roots @ axes).T, np.zeros(len(noise))
    for part, sign, values in zip(parts, signs, moves, strict=True):
        if part.sparsity[t]:
            levels = part.levels[t] + values / part.sparsity[t]
            values = responses.quantile(part.scenario.reweighted, levels)
        values = values - values[0] + part.terms.fitted[t] + part.terms.correction[t]
        total += sign * responses.nearest(values + (part is parts[-1]) * noise[:, 0] * extra**0.5)
    return total[0], total[1:]


def trusts_the_lines(res: Fit) -> bool:
    """Say whether a correction may be mere noise. It is not if a prior has shrunk the lines."""
    return res.posterior.debiased is None


def _shrunk(correction: Array, variance: Array) -> Array:
    """Return c max(0, 1 - v / c^2), which is within one sd of the correction c.

    Under a right formula c is noise, and this has a third of its variance v.
    """
    squares = np.maximum(correction**2, variance).clip(1e-300)
    return correction * (1 - variance / squares)


def summed(
    study: Study,
    added: Sequence[Quantile],
    taken: Sequence[Quantile],
    smoothing: Smoothing,
    alpha: float,
    distance: float = 1.0,
) -> Effect:
    """Return the sum of some quantiles less others, over a distance.

    The variance is the rows', with the fit's lines held fixed, and what the doubt about those adds.
    If the formula is right, the correction is uncorrelated with the lines (Hausman, 1978). So they
    add their variance in the populations, less that in the reweighted rows.
    """
    res, parts = study.res, [*added, *taken]
    signs = [1 / distance] * len(added) + [-1 / distance] * len(taken)
    by_term = zip(*(part.terms for part in parts), strict=True)
    terms = Corrected(*(_signed_sum(each, signs) for each in by_term))
    influence, deviations = (
        terms.of_fitted + terms.of_correction,
        terms.deviations - terms.of_standing,
    )
    found = totals(study, np.hstack([influence, terms.of_fitted, terms.of_correction]))
    of_rows, of_fitted, of_correction = np.split((found.values**2).sum(axis=0), 3)
    in_populations, in_rows, least = (
        posterior_variance(res, each) for each in (terms.deviations, terms.of_standing, deviations)
    )
    variance = of_rows + np.maximum(in_populations - in_rows, least)

    # Where the rows are few, their residuals are too small to be trusted.
    is_observed = not any(part.scenario.tilt for part in parts)
    crowded = res.design.dependence.rows < ADEQUATE * len(res.matrix.names) and not is_observed
    floor = in_populations + of_fitted + smoothing.scarce * terms.misfit**2
    variance = np.where(crowded | smoothing.scarce, np.maximum(variance, floor), variance)

    centre = estimate = terms.fitted + terms.correction
    if not smoothing.raw and trusts_the_lines(res):
        estimate = terms.fitted + _shrunk(terms.correction, np.minimum(of_correction, variance))
    elif smoothing.raw and is_observed:
        values = (part.terms.fitted + part.terms.correction for part in parts)
        centre = estimate = _signed_sum(list(map(study.responses.nearest, values)), signs)
    sd = np.sqrt(variance)
    half = reach(found.degrees, alpha) * sd
    centre, lower, upper = centre.copy(), centre - half, centre + half
    for t in np.flatnonzero(smoothing.heaped).tolist():
        centre[t], draws = _among_ties(study, parts, signs, t, variance[t] - of_rows[t])
        low, high = np.quantile(draws, [alpha / 2, 1 - alpha / 2], method="nearest")
        lower[t], upper[t] = min(low, centre[t] - half[t]), max(high, centre[t] + half[t])
        estimate[t], sd[t] = centre[t], max(sd[t], draws.std())
    modelled = smoothing.scarce & (not smoothing.raw)
    return Effect(
        estimate, centre, sd, lower, upper, influence, deviations, smoothing.heaped, modelled
    )


def posterior_variance(res: Fit, deviations: Array) -> Array:
    """Return the variance of draws; of imputed copies', that within a copy."""
    return within_copies(deviations, res.pooling.copies if res.pooling else 1).var(axis=0, ddof=1)


def compared(
    study: Study, before: Scenario, after: Scenario, alpha: float, distance: float | None = None
) -> Effect | None:
    """Return the change in the quantiles, or over a `distance` their slope; None without overlap.

    A slope is that of the responses with their ties spread out. It is 0 in a mass at either end.
    """
    if not (before.overlaps and after.overlaps):
        return None
    smoothing = Smoothing.of(study, [before, after])
    if distance:
        smoothing = smoothing._replace(heaped=np.zeros_like(smoothing.heaped))
    start, end = (corrected(study, each, smoothing) for each in (before, after))
    effect = summed(study, [end], [start], smoothing, alpha, distance or 1.0)
    if not distance:
        return effect
    held = study.responses.held(before.reweighted + after.reweighted, study.taus)
    return effect._replace(
        estimate=np.where(held, 0.0, effect.estimate),
        centre=np.where(held, 0.0, effect.centre),
        lower=np.where(held, effect.lower.clip(max=0), effect.lower),
        upper=np.where(held, effect.upper.clip(min=0), effect.upper),
    )


def answer(res: Fit, effects: Mapping[str, Effect | str]) -> Answer:
    """Return the effects with a row for each level and name. A text says why there is none."""
    known = {name: each for name, each in effects.items() if not isinstance(each, str)}
    count = next((len(each.deviations) for each in known.values()), len(res.posterior))
    shape = len(res.taus), len(effects)
    measures, draws = np.full((5, *shape), np.nan), np.full((count, *shape), np.nan)
    heaped, reasons = np.zeros(shape, bool), np.full(shape, "", object)
    modelled: dict[str, list[str]] = {}
    for k, (name, effect) in enumerate(effects.items()):
        if isinstance(effect, str):
            reasons[:, k] = effect
            continue
        measures[..., k] = effect.estimate, effect.sd, effect.lower, effect.upper, effect.centre
        draws[..., k], heaped[:, k] = effect.deviations, effect.heaped
        reasons[np.isnan(effect.estimate), k] = effect.reason
        if effect.modelled.any():
            modelled.setdefault(listing(np.array(res.taus)[effect.modelled]), []).append(name)
    doubts = [
        f"At tau = {levels} too few comparable rows lie beyond the quantile to check the formula, "
        f"so it alone gives the estimates of {listing(names, 8)}."
        for levels, names in modelled.items()
    ]
    coef, sd, _, _, centre = columns = measures.reshape(5, -1)
    labels = {"tau": np.repeat(res.taus, len(effects)), "name": list(effects) * len(res.taus)}
    table = pd.DataFrame(labels | dict(zip(MEASURES, columns, strict=False)))
    by_row = draws.reshape(count, -1)
    noise = sd**2 - posterior_variance(res, by_row)
    return Answer(table, reasons.ravel(), doubts, by_row, heaped.ravel(), 0.0, noise, coef - centre)
