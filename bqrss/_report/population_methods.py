"""What the table and the Methods paragraph of population effects, or of a gap, say of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._analysis.fit import Fit
from .._questions.doubly_robust import trusts_the_lines
from .._questions.marginal import ABSORBED, Answer
from .._shared.numeric import Array
from . import describe
from .prose import Prose
from .references import cited

_TIED = " Among tied responses, an estimate is the difference of two of them."


class Wording(NamedTuple):
    """A table's title and legend, and the paragraph."""

    title: str
    meaning: str
    methods: Prose


def _counterfactual(res: Fit) -> Iterator[str]:
    terms = "the formula's columns" if res.columns is None or res.columns.all() else "the subset"
    yield (
        "For a counterfactual quantile we mixed the rows' fitted distributions (Chernozhukov, "
        "Fernández-Val and Melly, 2013), and corrected the mixture by the residuals of rows that "
        "were reweighted to resemble that population (Firpo, 2007)."
    )
    yield (
        f"The weights were log-linear in {terms}, with a bend at each number's mean where the "
        "rows were enough, and balanced the covariates' means (Graham, Pinto and Egel, 2012). "
        "Where the columns were many, forward selection chose among them."
    )
    yield "The result is consistent if either the regression or the model of the weights is right."
    yield "We smoothed the correction c over neighbouring quantiles."
    if trusts_the_lines(res):
        yield (
            "In the estimate, though not in its interval, we multiplied it by max(0, 1 - v / c^2), "
            "where v is its sampling variance."
        )
    if res.design.response.bounds:
        yield "Censored responses were completed from the regression, and so rest on it."


def _intervals(res: Fit, answer: Answer) -> Iterator[str]:
    design = " under the sampling design" if res.design.survey or res.design.groups else ""
    yield (
        f"Intervals rest on the rows' influence functions{design}, and allow for the estimation of "
        "the weights and of the regression."
    )
    if np.any(answer.among_ties):
        yield (
            "Where the responses were heaped we neither smoothed nor shrank, and the intervals "
            "also invert the distribution function (Woodruff, 1952)."
        )
    if res.design.copies:
        yield "The imputed copies' answers were joined by Rubin's rules (Rubin, 1987)."
    yield from answer.doubts
    for reason in dict.fromkeys(answer.reasons):
        if reason not in ("", ABSORBED):
            yield f"{reason.partition('. ')[0].rstrip('.')}."


def _prose(*sentences: str) -> Prose:
    text = " ".join(sentences)
    return Prose(text, cited(text))


def of_effects(res: Fit, answer: Answer, among: Sequence[Array], is_new: bool) -> Wording:
    """Describe the effects on the quantiles of the rows that are marked in each copy."""
    counts, everyone = np.sum(among, axis=1), np.all(among)
    some = "about " * bool(np.ptp(counts)) + f"{counts.mean():,.0f} of the"
    rows = f"{'all' if everyone else some} {res.design.nobs:,}"
    aim = (
        f"We estimated effects on the unconditional quantiles of {describe.outcome(res.design)} "
        f"in the population of {rows} rows."
    )
    change = (
        "We compared those rows with others whose covariates we specified."
        if is_new
        else "The effect of a factor or of a 0/1 variable compares everyone at a level with "
        "everyone at the baseline, and that of another variable is the slope of a small shift."
    )
    causal = "The effects are causal only if the covariates hold all confounders."
    meaning = "They are doubly robust." + _TIED * bool(np.any(answer.among_ties))
    if res.design.response.step and not is_new:
        meaning += " A slope is that of the responses with their ties spread out."
    meaning += "" if everyone else f" The population is {some} rows."
    methods = _prose(aim, change, *_counterfactual(res), *_intervals(res, answer), causal)
    return Wording("Effects on the population's quantiles", meaning, methods)


def of_gap(res: Fit, answer: Answer, gap: str) -> Wording:
    """Describe the parts of a gap, which is given in words."""
    aim = (
        f"We decomposed the gap between the observed quantiles of {describe.outcome(res.design)}, "
        f"{gap}. The composition is the change in the latter group's quantiles if it had the "
        "former's covariates, and the structure is the rest."
    )
    meaning = f"The total is the observed gap, {gap}, and its parts are doubly robust."
    details = []
    if answer.table["name"][answer.table["coef"].notna()].nunique() > 3:
        meaning += " The terms' shares are from regressions of recentred influence functions."
        details.append(
            "We split each part by term through reweighted regressions of the recentred influence "
            "function (Firpo, Fortin and Lemieux, 2018), with each factor measured from the mean "
            "of its levels (Gardeazabal and Ugidos, 2004). A number's share of the structure "
            "depends on its origin."
        )
    methods = _prose(aim, *_counterfactual(res), *details, *_intervals(res, answer))
    return Wording("The gap between two groups' quantiles", meaning, methods)
