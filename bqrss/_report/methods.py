"""The Methods paragraph of a fit. Each sentence rests on its plan, its design or its decisions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .._analysis.fit import Fit
from .._analysis.joint import entry_level
from .._models.options import has_scale
from .._notes.shape import NONE_BEYOND
from .._posterior.plan import Plan
from .._questions.instruments import first_stage
from . import components, describe
from .prose import Prose
from .references import cited

_HORSESHOE = "a horseshoe prior (Carvalho, Polson and Scott, 2010)"
_MOST_NAMED = 9  # levels; more are given by their number and range


def _joined(items: Iterable[object]) -> str:
    *first, last = (f"{item:g}" if isinstance(item, float) else str(item) for item in items)
    return f"{', '.join(first)} and {last}" if first else last


def _levels(taus: Iterable[float]) -> str:
    ordered = sorted(taus)
    if len(ordered) > _MOST_NAMED:
        return f"{len(ordered)} values of tau from {ordered[0]:g} to {ordered[-1]:g}"
    return f"tau = {_joined(ordered)}"


def _aim(res: Fit) -> Iterator[str]:
    design = res.design
    kind, method = "conditional", "Bayesian quantile regression with"
    if design.instruments:
        kind = "structural"
        method = "instrumental variable quantile regression (Chernozhukov and Hansen, 2005) with"
    yield (
        f"We estimated the {kind} quantiles of {describe.outcome(design)} at {_levels(res.taus)} "
        f"by {method} subset selection (Feldman and Kowal, 2023), using the Python package bqrss."
    )
    dropped = len(design.used) - design.nobs - design.zero_weight
    incomplete = f", after {dropped:,} with missing values were dropped" if dropped else ""
    weighted = f", which frequency weights made {design.weights.sum():,.6g} observations"
    columns = len(res.matrix.names)
    yield (
        f"The regression had {columns:,} column{'s' * (columns > 1)} and {design.nobs:,} rows"
        f"{weighted if design.frequencies else ''}{incomplete}."
    )
    if lags := describe.lags(design):
        yield f"Lags were taken {', and '.join(lags)}."
    if design.matrix.curves:
        each = (f"{name} with {df}" for name, df in design.sides[1].degrees().items())
        yield f"Curves were natural cubic splines: {_joined(each)} degrees of freedom."


def _imputation(res: Fit) -> Iterator[str]:
    design = res.design
    if not design.copies:
        return
    counts = _joined(f"{count:,} of {name}" for name, count in design.imputed.items())
    if design.own_imputer:
        yield (
            f"Missing values ({counts}) were imputed {len(design.copies)} times, compatibly with a "
            "location-scale model of the response (Bartlett, Seaman, White and Carpenter, 2015)."
        )
    else:
        yield f"We had {len(design.copies)} imputed copies, whose values differed ({counts})."
    yield (
        "The model was fitted to each copy, and the draws were joined by Rubin's rules (Rubin, "
        f"1987); up to {res.most_missing_information:.0%} of a coefficient's variance was between "
        "the copies."
    )
    if res.pooling:
        yield "Each interval and test has its own degrees of freedom (Barnard and Rubin, 1999)."


def _location_scale(res: Fit, model: Any) -> Iterator[str]:
    scale = "the scale" if model.link == "linear" else "the log of the scale"
    own = "in the covariates"
    location = f"in {model.location}" if model.location else own
    spread = f"{scale} was linear {f'in {model.scale}' if model.scale else own}"
    errors = "were normal" if model.errors == "normal" else "had a log-spline density"
    yield (
        f"The quantiles came from a location-scale model, whose location was linear {location}; "
        f"{'the scale was constant' if model.scale == '1' else spread}, and the errors {errors}."
    )
    if effects := [
        f"{'fixed' if each.factor.fixed else 'normal random'} effects"
        f"{' on the log scale' if each.on_scale else ''} for the {len(each.factor):,} groups of "
        f"{each.factor.name}"
        for each in res.posterior.effects
    ]:
        yield f"It had {_joined(effects)}, so the quantiles are conditional on the group."
    for factor in (factor for factor in res.design.groups if factor.slopes):
        how = ", with an estimated covariance" if factor.pairs else " independently"
        varied = f"{_joined(factor.varying)} varied{how if factor.per_group > 1 else ''}"
        yield f"Between the groups of {factor.name}, {varied}."
    if estimates := components.in_words(res):
        yield (
            "The effects' principal standard deviations had half-Cauchy priors, on standardised "
            f"columns. The posterior means and 95% intervals were {'; '.join(estimates)}."
        )
    if res.design.response.bounds:
        counts = res.design.response.bounds.kinds()
        yield (
            f"The {res.design.nobs - int(counts['seen'].sum()):,} censored or bracketed responses "
            "entered the likelihood by the probability of their intervals, which assumes that "
            "censoring is independent of the response given the covariates."
        )


def _priors(res: Fit, model: Any, plan: Plan) -> Iterator[str]:
    if model.prior == "cauchy":
        yield "Each slope had a normal prior with its own half-Cauchy(0, 5) scale."
    elif model.prior == "horseshoe":
        yield f"The slopes had {_HORSESHOE}, which shrinks the estimates towards 0."
    elif res.analysis.debiased:
        subsets = "subsets'" if plan.sparse else "selected subsets'"
        yield (
            f"The selection used {_HORSESHOE}. The estimates of all terms were debiased by one "
            "step from each of its draws (Zhang and Zhang, 2014), and so are not shrunk; the "
            f"{subsets} estimates and the predictions are."
        )
    elif model.prior == "separate" and plan.unshrunk == 1:
        yield (
            "The estimates had a weak prior, flat for the location, and so are not shrunk; the "
            f"selection used {_HORSESHOE}."
        )
    else:
        share = 0.5 if np.isnan(plan.unshrunk) else 1 - plan.unshrunk
        yield (
            f"Of the draws behind the estimates, {share:.0%} had {_HORSESHOE} and the rest a weak "
            "prior, so the estimates are shrunk towards 0."
        )
    if plan.stepped and not res.analysis.debiased:
        yield "The weak prior's draws were made from the horseshoe's by Fisher scoring."
    if (power := res.posterior.origin.concessions.power) < 1:
        yield f"For the chains to mix, their likelihood was raised to the power {power:g}."
    if focus := list(dict.fromkeys(np.array(res.matrix.terms)[res.analysis.basis.in_focus])):
        yield (
            f"For {_joined(focus)}, though, the location had a flat prior, and a propensity "
            "covariate guarded against the shrinkage of the controls (Hahn, Murray and Carvalho, "
            "2020)."
        )


def _laplace(model: Any, plan: Plan) -> Iterator[str]:
    prior = "an adaptive lasso prior" if model.prior == "lasso" else "wide normal priors"
    yield f"Each quantile had its own asymmetric Laplace working likelihood, with {prior}."
    if model.sandwich and not plan.crowded:
        yield "The draws were rescaled to the sandwich covariance (Yang, Wang and He, 2016)."
    else:
        yield "The draws were not rescaled, so their intervals may be too narrow."


def _instrumental(res: Fit) -> Iterator[str]:
    assert res.design.instruments is not None
    strengths = first_stage(res)["F"]
    yield (
        f"We instrumented {_joined(strengths.index)} by {_joined(res.design.instruments.names)}, "
        f"with a first-stage F of {_joined(f'{each:,.1f}' for each in strengths)}."
    )
    if fixed := describe.fixed_effects(res.design):
        yield f"Each quantile had its own fixed effects of {_joined(fixed)}."
    yield (
        "We solved the smoothed estimating equations (Kaplan and Sun, 2017). Intervals and the "
        f"selection rest on {len(res.posterior):,} draws from the estimates' normal approximation, "
        "and the endogenous terms keep their coefficients in every subset."
    )
    if res.limits:
        yield (
            "At each quantile we widened that approximation until its 95% intervals held the "
            "coefficients that a score test accepts however weak the instruments are. That is a "
            "variant of the dual inference which inverts a Wald test (Chernozhukov and Hansen, "
            "2008). Where those coefficients have no bound, the interval is infinite."
        )


def _withheld(res: Fit) -> Iterator[str]:
    for reason in dict.fromkeys(res.withheld.values()):
        taus = [tau for tau, own in res.withheld.items() if own == reason]
        yield f"We give no estimates at {_levels(taus)}, since {reason.partition('. ')[0]}."


def _model(res: Fit) -> Iterator[str]:
    origin, found = res.posterior.origin, res.diagnostics
    if origin.model is None or origin.plan is None:
        yield f"We imported {found.draws:,} posterior draws of another model ({origin.label})."
        return
    if has_scale(origin.model):
        yield from _location_scale(res, origin.model)
        yield from _priors(res, origin.model, origin.plan)
    else:
        yield from _laplace(origin.model, origin.plan)
    chains = "1 Markov chain" if found.chains == 1 else f"{found.chains} Markov chains"
    verdict = "" if found.converged else ", which does not show convergence"
    yield (
        f"We kept {found.draws:,} draws from {chains}, run with emcee (Foreman-Mackey et al., "
        f"2013); the largest R-hat was {found.rhat_max:.3f} and the least effective sample size "
        f"{found.ess_min:,.0f}{verdict}."
    )
    if origin.approximations:
        yield f"For speed, the computation was approximate: {_joined(origin.approximations)}."


def _projection(res: Fit) -> Iterator[str]:
    plan = res.posterior.origin.plan
    weighted = ", weighting rows by one over their scale" if res.analysis.loss == "density" else ""
    yield f"Each draw's quantiles were projected on the columns by least squares{weighted}."
    if plan and plan.discrepancy:
        censored = "; Portnoy, 2003" if res.design.response.bounds else ""
        partly = "in part " if plan.check_loss_weight < 1 else ""
        yield (
            "Since the distribution's shape may change with the covariates, the result was "
            f"{partly}corrected towards check-loss regression (Koenker and Bassett, 1978"
            f"{censored})."
        )
    if widened := [tau for tau, directions in res.doubts.items() if len(directions)]:
        yield (
            f"At {_levels(widened)} the intervals were widened for a change of shape that the rows "
            "could show only in part."
        )
    yield "Estimates are posterior means, and intervals are credible intervals."


def _design(res: Fit) -> Iterator[str]:
    survey, counts = res.design.survey, describe.counts(res.design)
    if survey is None or res.posterior.origin.model is None:
        return

    def clusters(role: str) -> str:
        name = survey.names[role]
        return f"{counts[role]:,} clusters" + (f" of {name}" if name else "")

    parts = ["the sampling weights"] if survey.weighted else []
    parts += [f"{counts['strata']:,} strata"] if "strata" in counts else []
    if survey.serial:
        dates = "rows in their order" if describe.in_row_order(res.design) else "dates"
        parts.append(
            f"serial dependence over the {survey.count:,} {dates}, by an equal-weighted cosine "
            "estimate (Lazarus, Lewis, Stock and Watson, 2018)"
        )
    if survey.serial and "crossed" in counts:
        parts.append(f"dependence within {clusters('crossed')}")
    elif "crossed" in counts:
        parts.append(
            f"dependence within {clusters('cluster')} and within {clusters('crossed')} (Cameron, "
            "Gelbach and Miller, 2011), kept at or above the mean of the one-way variances"
        )
    elif "cluster" in counts:
        parts.append(f"dependence within {clusters('cluster')}")
    yield (
        f"The draws were given a sandwich variance that allows for {_joined(parts)}, with a "
        "correction for leverage (Bell and McCaffrey, 2002) and Student's tails of "
        f"{res.analysis.degrees:,.0f} degrees of freedom."
    )
    if survey.chosen:
        yield f"The software chose this, since {describe.reasons(res.design, survey)}."
    if survey.clustered:
        carriers = "stretches of time" if survey.serial else "clusters"
        yield f"A coefficient that few {carriers} carry had fewer degrees of freedom."


def _selection(res: Fit) -> Iterator[str]:
    if res.is_left_shrunk:
        yield (
            "We report the projection of the shrunk line on terms that we named. Its intervals "
            "do not allow for the bias of shrinkage, and are no tests of effects."
        )
        return
    if not res.searched:
        named = "all terms" if res.subsets.all() else "a subset of the terms that we named"
        yield f"We report the coefficients of {named}, whose intervals involve no selection."
        return
    options, decisions = res.analysis.options, res.analysis.decisions
    anchors = {"linear": "the fit of all terms", "model": "the model's own estimate"}
    anchor = " or, at some quantiles, ".join(dict.fromkeys(anchors[d.anchor] for d in decisions))
    eps = _joined(dict.fromkeys(d.eps for d in decisions))
    margin = f", within {options.eta:g}% in squared distance," if options.eta else ""
    exact = all(each.exact for each in decisions)
    of_what = "the location of the true quantiles" if res.analysis.roles else "the true quantiles"
    if res.analysis.roles:
        yield from _roles(res)
    yield (
        f"{'An exact' if exact else 'A beam'} search found up to {options.n_best} subsets of "
        f"{options.select} of each size. A subset was acceptable if, with posterior probability at "
        f"least {eps}, it was{margin} as near to {of_what} as {anchor}."
    )
    if options.keep:
        yield f"We kept {_joined(options.keep)} in every subset."
    if res.analysis.roles:
        yield (
            "A term whose effect was not seen to vary was selected at all quantiles or at none. "
            "One that varied was left out where its effect was near 0."
        )
    where = "at each quantile" if res.columns is None else "at every quantile"
    yield (
        f"We report the smallest subset that was acceptable {where}; its intervals do not allow "
        "for the selection. A term's importance is the share of acceptable subsets that hold it, "
        "and its stability an estimate of how often another sample would select it."
    )


def _roles(res: Fit) -> Iterator[str]:
    options = res.analysis.options
    yield (
        "The selection was made for all quantiles together. We summarised each term's effects at "
        "fixed quantiles by their location, spread and shape, and gave each summary to the "
        "decision analysis. A term's role is the summaries that it moved."
    )
    if level := entry_level(options, len(res.analysis.units.names)):
        yield (
            "Every subset held the terms for which a test of the location, or of the spread and "
            f"the shape, rejected at the level {level:.2g}."
        )


def _assumptions(res: Fit) -> Iterator[str]:
    design, plan, counts = res.design, res.posterior.origin.plan, describe.counts(res.design)
    if plan is None:
        yield "The results rest on that model's assumptions."
        return
    independent = "rows are independent" + (" given their groups' effects" if design.groups else "")
    if "cluster" in counts:
        independent = "rows with no cluster in common are independent"
    if "time" in counts:
        independent = "dependence fades with the time between rows"
    assumed = ["the quantiles are linear in the columns", independent]
    if res.posterior.has_scale and (not plan.discrepancy or plan.check_loss_weight < 1):
        assumed.append("the errors have one shape in all rows")
    if plan.sparse and res.analysis.debiased:
        assumed.append("few columns predict each column, or few the response")
    else:
        assumed += [f"few columns act on the {part}" for part in plan.sparse]
    if design.instruments:
        assumed.append("the instruments act only through the endogenous terms")
        assumed.append("they are independent of a person's rank given the controls")
        assumed.append("a treatment changes no person's rank but by chance")
    assumed += ["values are missing at random"] if design.copies else []
    if any(not each.factor.fixed for each in res.posterior.effects):
        assumed.append("the random effects are independent of the covariates")
    yield f"The analysis assumes {_joined(f'that {each}' for each in assumed)}."
    rows = design.dependence.observations
    if unseen := [
        tau
        for tau in res.taus
        if rows * min(tau, 1 - tau) < NONE_BEYOND and tau not in res.withheld
    ]:
        yield f"At {_levels(unseen)} next to no rows lie beyond, so the model gives the estimates."
    if beyond := [tau for tau in res.taus if not res.follow_up[tau].identified]:
        yield f"At {_levels(beyond)} the censoring hides the quantile, which rests on the model."


def paragraph(res: Fit) -> Prose:
    """Return what a fit did and what it assumes, with the works that it cites."""
    model = (_instrumental,) if res.design.instruments else (_imputation, _model, _projection)
    parts = (_aim, *model, _withheld, _design, _selection, _assumptions)
    text = " ".join(sentence for part in parts for sentence in part(res))
    return Prose(text, cited(text))
