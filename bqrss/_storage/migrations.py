"""Bringing the manifest of an older file up to the present format."""

from __future__ import annotations

from typing import Any

_NONE = ["tuple", []]
# For each version, the fields that it added to each record, with what older files mean by them.
_ADDED: dict[int, dict[str, dict[str, Any]]] = {
    2: {
        "design": {"survey": None, "groups": _NONE},
        "analysis": {"between": None},
        "side": {"derived": ["dict", {}]},
        "options": {"noisy": False},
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
    return ["units_as_marks" if tag == "units" and version < 3 else tag, fields]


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
        "lines": ["comparison", {**lines, "tangent": source["tangent"]}],
        "corrects_shape": tag != "clustering" or old["discrepancy"] is not None,
        "directions": None,
        "dependence": ["dependence", {**dependence, "idle": False, "repeats": 1.0}],
    }
    return ["correction", fields]
