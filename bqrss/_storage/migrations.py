"""Bringing the manifest of an older file up to the present format, in the names of `schema`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis.analysis import Analysis
from .._analysis.fit import Fit
from .._shared.expansion import Slopes

_NONE = ["tuple", []]
_UNKNOWN = float("nan")
_NOTHING_CONCEDED = {"power": 1.0, "capped": _NONE, "simplified": _NONE}
# For each version, the fields that it added to each record, with what older files mean by them.
_ADDED: dict[int, dict[str, dict[str, Any]]] = {
    2: {
        "design": {"survey": None, "groups": _NONE},
        "analysis": {"between": None},
        "side": {"derived": ["dict", {}]},
        "matrix": {"absorbed": _NONE},
        "origin": {"survey": None, "grouped": False, "approximations": _NONE},
        "location_scale": {"tangent": None},
        "llls": {"approximate": True},
        "draws": {"effects": _NONE},
    },
    3: {
        "trace": {"sparse_chains": 0},
        "origin": {"sparse": _NONE},
        "decision": {"voters": None, "refuted": None},
        "llls": {"focus": None},
        "location_scale": {"linear_scale": None},
        "basis": {"focus": None},
        "moments": {"slopes": None},
    },
    4: {
        "correction": {"checked": 1.0, "plenty": 1.0},
        "comparison": {"ends": None},
        "matrix": {"relations": _NONE, "curves": ["dict", {}]},
        "side": {"curves": ["dict", {}]},
        "design": {"gaps": ["dict", {}]},
    },
    5: {
        "plan": {"unshrunk": _UNKNOWN},
        "survey": {"crossed": None},
        "design": {
            "cautions": _NONE,
            "weights_name": "",
            "factor_levels": ["dict", {}],
            "copies": _NONE,
            "imputed": ["dict", {}],
            "own_imputer": False,
            "instruments": None,
        },
        "trace": {"selecting": None, "copies": 1},
        "basis": {"copies": _NONE},
        "location_scale": {"mass": None},
        "draws": {"horseshoe": None},
        "correction": {"other": None},
        "decision": {"horseshoe": None},
    },
    6: {
        "design": {"panels": ["dict", {}], "remedy": "", "learnt_from": None},
        "analysis": {"tails": None, "roles": None}
        | dict.fromkeys(["limits", "debiased", "doubts"], _NONE),
        "correction": {"unshrunk": False},
        "decision": {"chances": None},
        "draws": {"debiased": None},
        "factor": {"slopes": None},
        "plan": {"debiased": False},
        "survey": {"chosen": _NONE, "persistence": 0.0},
    },
}
# The version since which a record has had its present arrays, and the tag that reads older ones.
_RESHAPED = {
    "units": (3, "units_as_marks"),
    "slopes": (5, "shifted_slopes"),
    "effects": (6, "intercepts"),
}


def upgrade(node: Any, version: int) -> Any:
    """Return a value's JSON form, written in format `version`, in the present format."""
    if not isinstance(node, list):
        return node
    tag, content = node
    if tag in ("frame", "index"):
        return [tag, upgrade(content, version)]
    if tag in ("list", "tuple"):
        return [tag, [upgrade(item, version) for item in content]]
    if not isinstance(content, dict):
        return node
    fields = {name: upgrade(value, version) for name, value in content.items()}
    for later, added in _ADDED.items():
        if later > version:
            fields |= added.get(tag, {})
    if tag == "location_scale" and version < 3:
        fields["correction"] = _correction(fields.pop("discrepancy"), fields)
    if tag == "location_scale" and version < 4:
        scale = fields.pop("linear_scale")
        line = ["linear_scale", {"location": fields["location"], "scale": scale}]
        fields["straight"] = scale and line
    if tag == "draws" and version < 4:
        origin = fields["origin"][1]
        grouped = any(not each["on_scale"] for _, each in fields["effects"][1])
        origin["plan"] = origin["model"] and _plan(origin, grouped=grouped)
        origin["advice"] = _advice(origin)
    if tag == "draws" and version < 6:
        origin = fields["origin"][1]
        origin["concessions"] = [
            "concessions",
            origin["plan"][1] if origin["plan"] else _NOTHING_CONCEDED,
        ]
    if tag == "decision" and version < 6:
        fields["selecting"] = fields["horseshoe"]
    if tag == "analysis" and version < 6:
        draws = fields["draws"][1]
        draws["selecting"] = _selecting(draws, fields["decisions"][1][0][1]["voters"])
    if tag == "design" and version < 4:
        parts = {"name": fields["response"], "values": fields["y"], "weights": fields["weights"]}
        fields["response"] = ["response", {**parts, "ends": None}]
    since, older = _RESHAPED.get(tag, (0, tag))
    return [older if version < since else tag, fields]


def with_tails(analysis: Analysis, version: int) -> Analysis:
    """Record the tails that format 5 gave the draws of copies: those of the worst coefficient."""
    if version > 5 or not analysis.design.copies:
        return analysis
    share = max(Fit(analysis).most_missing_information, 1e-6)
    return replace(analysis, tails=(len(analysis.design.copies) - 1) / share**2)


def completed(analysis: Analysis) -> Analysis:
    """Add the full action's slopes where formats 1 to 3 have none: those of least norm."""
    if all(each.moments.slopes for each in analysis.decisions):
        return analysis
    inverse = np.linalg.pinv(analysis.basis.columns, rcond=1e-11).T / analysis.basis.spread
    decisions = []
    for each in analysis.decisions:
        draws = (each.moments.mean + each.moments.deviations) @ inverse
        slopes = each.moments.slopes or Slopes.of(draws)
        decisions.append(replace(each, moments=replace(each.moments, slopes=slopes)))
    return replace(analysis, decisions=tuple(decisions))


def _selecting(draws: dict[str, Any], voters: int | None) -> Any:
    """Return the draws that select, which were a source of their own or so many of the first."""
    if not (draws["horseshoe"] or voters):
        return None
    source = draws["horseshoe"] or draws["source"]
    counts = source[1]["counts"] if source[0] == "joined" else ["tuple", [voters]]
    return ["counted_draws", {"source": source, "counts": counts}]


def _plan(origin: dict[str, Any], *, grouped: bool) -> Any:
    """Return as much of a plan as the notes read, from what an older origin says."""
    sparse, model = origin["sparse"], origin["model"][1]
    discrepancy = model.get("discrepancy") == "linear"
    simpler = {"scale": "1", "errors": "normal"}
    departures = origin["departures"][1]
    simplified = [name for name in departures if name in simpler and model[name] == simpler[name]]
    fields = {
        **dict.fromkeys(["wide", "shortcuts", "stepped", "debiased", "straight"], False),
        **dict.fromkeys(["crowded", "untested"], origin["untested"]),
        **dict.fromkeys(["location_freedom", "scale_freedom", "plenty", "copies", "power"], 1.0),
        "scale_strictness": 0.0,
        **dict.fromkeys(["rows", "unshrunk"], _UNKNOWN),
        "surveyed": origin["survey"] is not None,
        "sparse": sparse,
        "discrepancy": discrepancy,
        "checked": float(discrepancy or "location" not in sparse[1]),
        "refutes": discrepancy and origin["survey"] is None and not grouped,
        "capped": _NONE,
        "simplified": ["tuple", simplified],
    }
    return ["plan", fields]


def _advice(origin: dict[str, Any]) -> Any:
    found = {"loss": origin["density"]} if origin["density"] else {}
    if origin["model"] and origin["model"][0] == "llls":
        found["anchor"] = (
            "the model's doubt about a few far-out rows would otherwise excuse any subset"
        )
    return ["dict", found]


def _correction(node: Any, source: dict[str, Any]) -> Any:
    """Return today's correction, on the data that an older one of this source held."""
    if node is None:
        return None
    tag, old = node
    if tag == "discrepancy":  # format 1 kept the rows' means, and took the draws from the source
        lines = {
            **old,
            "location": source["location"],
            "scale": source["scale"],
            "mean_location": old["location"],
            "mean_scale": old["scale"],
            "curved": source["location"][1]["x"] != old["x"],
            "effects": _NONE,
        }
    else:
        lines = old["process"][1]
    dependence = {"weights": lines["weights"], "survey": old.get("survey")}
    fields = {
        "lines": [
            "comparison",
            {**lines, "tangent": source["tangent"], "ends": None},
        ],
        "corrects_shape": tag != "clustering" or old["discrepancy"] is not None,
        "checked": 1.0,
        "plenty": 1.0,
        "other": None,
        "unshrunk": False,
        "dependence": ["dependence", {**dependence, "idle": False, "repeats": 1.0}],
    }
    return ["correction", fields]
