"""A fit's sampling design and its groups, in words and counts."""

from __future__ import annotations

import numpy as np

from .._analysis.fit import Fit
from .._design.defaults import ROW_ORDER
from .._design.design import Design
from .._design.formula import censored_calls, instrumented, syntax
from .._design.formula import group_terms as written
from .._design.sampling.survey import Survey
from .._notes.censoring import UNIDENTIFIED
from .._notes.collect import notes
from .._questions.instruments import first_stage
from .._shared.errors import listing
from .numbers import LEFT_OUT

_REASONS = {
    "time": "neighbouring rows have like residuals",
    "sampling_weights": "the weights are not whole numbers",
}


def counts(design: Design) -> dict[str, int]:
    """Return the numbers of clusters, strata and dates, for those that were given."""
    survey = design.survey
    if survey is None:
        return {}
    found = {"cluster": survey.occupied, "strata": len(survey.sizes), "time": survey.count}
    if survey.crossed is not None:
        found["crossed"] = survey.ways[1].count
    return {role: count for role, count in found.items() if role in survey.names}


def in_row_order(design: Design) -> bool:
    """Say whether the rows are taken for a series that has no dates."""
    return design.survey is not None and design.survey.names.get("time") == ROW_ORDER


def lines(res: Fit) -> list[list[str]]:
    """Return a label and a text for any instruments, imputation, censoring, lags and design."""
    lagged = [["Lags:", "; ".join(found)]] if (found := lags(res.design)) else []
    of_data = _imputation(res) + _censoring(res.design) + lagged
    return _instruments(res) + of_data + _design(res) + _groups(res)


def lags(design: Design) -> list[str]:
    """Return the units and the dates that the formula's lags followed."""
    found = []
    for side in design.sides:
        for name, code in side.derived.items():
            if panel := design.panels.get(name):
                within = f"within {' and '.join(panel.units)}, " if panel.units else ""
                found.append(f"{within}by {panel.time or 'the dates'}")
            elif "lag" not in side.functions and list(syntax.calls(code, ["lag"])):
                found.append("by the rows' order")
    return list(dict.fromkeys(found))


def _instruments(res: Fit) -> list[list[str]]:
    if res.design.instruments is None:
        return []
    strengths = (f"{name} (first-stage F {f:,.1f})" for name, f in first_stage(res)["F"].items())
    found = [["Instruments:", f"{listing(res.design.instruments.names)} for {listing(strengths)}"]]
    if res.limits:
        found.append(["Intervals:", "widened to hold with weak instruments"])
    return found


def fixed_effects(design: Design) -> list[str]:
    """Return the names of the factors that have fixed effects."""
    if design.instruments:
        return [syntax.unquoted(term[2:-1]) for term in design.instruments.fixed]
    return [factor.name for factor in design.groups if factor.fixed]


def imputed(design: Design) -> str:
    """Return the columns that differ between the copies, each with its number of such rows."""
    return listing((f"{name} ({count:,})" for name, count in design.imputed.items()), 8)


def _imputation(res: Fit) -> list[list[str]]:
    if not res.design.copies:
        return []
    text = (
        f"{imputed(res.design)}, in {len(res.design.copies)} copies; assumed missing at random; "
        f"missing information up to {res.most_missing_information:.0%}"
    )
    return [["Imputed:", text]]


def remarks(res: Fit) -> list[str]:
    """Return what stands under any table of a fit: those lines, its warnings and its footnotes."""
    said = [f"{label} {text}." for label, text in lines(res)]
    return said + [note.text for note in notes(res) if note.warning or note.footnote]


def group_terms(design: Design) -> str:
    """Return the group terms as they follow the others in a formula."""
    if not (design.groups and design.formula):
        return ""
    random, fixed = "", []
    for term in written.split(instrumented.split(design.formula).controls, design.frame)[1]:
        name = ":".join(each if each.isidentifier() else f"`{each}`" for each in term.columns)
        if term.fixed:
            fixed.append(name)
        elif not term.parts:
            random += f" + (1|{name})"
        for part in term.parts:
            random += f" + ({part.text}{'|' if part.correlated else '||'}{name})"
    return f"{random} | {' + '.join(fixed)}" if fixed else random


def curves(design: Design) -> list[list[str]]:
    """Return a label and a text for the curves, if there are any."""
    if not design.matrix.curves:
        return []
    each = (f"{name} with {df} df" for name, df in design.sides[1].degrees().items())
    return [["Curves:", f"{', '.join(each)}, the line included"]]


def _censoring(design: Design) -> list[list[str]]:
    if design.response.bounds is None:
        return []
    counts = {kind: int(rows.sum()) for kind, rows in design.response.bounds.kinds().items()}
    seen = "events" if censored_calls.kind_of(design.sides[0].text) == "Surv" else "seen"
    parts = [
        f"{counts.pop('seen'):,} {seen}",
        *(f"{n:,} {kind}" for kind, n in counts.items() if n),
    ]
    return [["Censoring:", ", ".join(parts)]]


def outcome(design: Design) -> str:
    """Return the name of the uncensored response."""
    censored = design.sides and censored_calls.kind_of(design.sides[0].text)
    return censored_calls.variable(design.response.name) if censored else design.response.name


def level(res: Fit, tau: float) -> str:
    """Return a level's heading, marked if it rests on the model's shape."""
    return f"tau = {tau:g}{'' if res.follow_up[tau].identified else UNIDENTIFIED}"


def figure(value: float, digits: int = 3) -> str:
    """Return a measure of a line's fit, which the censoring may hide."""
    return LEFT_OUT if np.isnan(value) else f"{value:.{digits}f}"


def _groups(res: Fit) -> list[list[str]]:
    parts = []
    for each in res.posterior.effects:
        kind = "fixed effects" if each.factor.fixed else "random effects"
        where = " on the log scale" if each.on_scale else ""
        size = (
            f" of {listing(each.factor.varying)}"
            if each.factor.slopes
            else f", sd {each.sd.mean():.3g}"
        )
        parts.append(f"{len(each.factor):,} of {each.factor.name} ({kind}{where}{size})")
    meaning, survey = "quantiles are given the group", res.design.survey
    if res.design.groups and not (survey and survey.names.keys() & {"cluster", "crossed"}):
        other = "other " if res.design.has_random_slopes else ""
        meaning += f", and {other}slopes are those of these groups"
    return [["Groups:", f"{', '.join(parts)}; {meaning}"]] if parts else []


def _design(res: Fit) -> list[list[str]]:
    survey = res.design.survey
    if survey is None:
        return []
    nouns = {"cluster": "clusters", "crossed": "clusters", "strata": "strata", "time": "dates"}
    parts = {role: f"{count:,} {nouns[role]}" for role, count in counts(res.design).items()}
    if survey.weighted:
        parts["sampling_weights"] = "sampling weights"
    named = {
        r: f"{text} ({survey.names[r]})" if survey.names[r] else text for r, text in parts.items()
    }
    if in_row_order(res.design):
        named["time"] = "a series in the rows' order"
    if "crossed" in named:
        named["time" if survey.serial else "cluster"] += f" crossed with {named.pop('crossed')}"
    if survey.serial and np.isfinite(degrees := res.analysis.sandwich_degrees):
        named["time"] += f", with {degrees:,.0f} degrees of freedom"
    since = f", since {reasons(res.design, survey)}" if survey.chosen else ""
    return [["Design:", ", ".join(named.values()) + since]]


def reasons(design: Design, survey: Survey) -> str:
    """Return why the fit chose a part of its design."""
    roles = [role for role in survey.chosen if role in survey.names]
    found = (_REASONS.get(role) or _of_labels(design, survey.names[role]) for role in roles)
    return " and ".join(dict.fromkeys(found))


def _of_labels(design: Design, name: str) -> str:
    """Clusters that the fit chose are a factor's groups, or else a panel's dates."""
    return "slopes may differ between groups" if name in design.group_codes else _REASONS["time"]
