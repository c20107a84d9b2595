"""A fit's sampling design, in words and counts."""

from __future__ import annotations

from .._design.design import Design
from .._results.view import View


def counts(design: Design) -> dict[str, int]:
    """Return the numbers of clusters and of strata, for those that were given."""
    survey = design.survey
    if survey is None:
        return {}
    found = {"cluster": survey.count, "strata": len(survey.sizes)}
    return {role: count for role, count in found.items() if role in survey.names}


def lines(res: View) -> list[list[str]]:
    """Return a label and a text for the design, if there is one."""
    survey = res.design.survey
    if survey is None:
        return []
    nouns = {"cluster": "clusters", "strata": "strata"}
    parts = {role: f"{count:,} {nouns[role]}" for role, count in counts(res.design).items()}
    if "sampling_weights" in survey.names:
        parts["sampling_weights"] = "sampling weights"
    named = [
        f"{text} ({survey.names[r]})" if survey.names[r] else text for r, text in parts.items()
    ]
    return [["Design:", ", ".join(named)]]
