"""The rows under a table's coefficients."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .._analysis.fit import Fit
from . import components, describe
from .numbers import Numeric

Keys = Sequence[tuple[str, float]]  # the fit and the level of each column
Statistics = Mapping[str, Sequence[Sequence[str]]]  # the rows of each statistic, by its name
_Cell = Callable[[Fit, float], str]


def _figure(value: float, digits: int = 3) -> Numeric:
    text = describe.figure(value, digits)
    return Numeric(text) if np.isnan(value) else Numeric.of(text, value)


def _effects(res: Fit) -> list[str]:
    random = (f"{each.name} random effects" for each in res.design.groups if not each.fixed)
    return [*(f"{name} fixed effects" for name in describe.fixed_effects(res.design)), *random]


def _has_effects(label: str) -> _Cell:
    return lambda res, _: "yes" if label in _effects(res) else "no"


def _components(fits: Sequence[Fit], labels: Mapping[str, str]) -> dict[str, _Cell]:
    by_fit = {id(res): components.estimates(res, labels) for res in fits}

    def cell(label: str) -> _Cell:
        return lambda res, _: by_fit[id(res)].get(label, "")

    return {label: cell(label) for each in by_fit.values() for label in each}


def _counts(res: Fit) -> dict[str, int]:
    counts = describe.counts(res.design)
    if describe.in_row_order(res.design):
        del counts["time"]
    return counts


def _count(role: str) -> _Cell:
    def cell(res: Fit, _: float) -> str:
        counts = _counts(res)
        if role == "cluster" and "crossed" in counts:
            return Numeric(", ".join(str(counts[r]) for r in (role, "crossed") if r in counts))
        return _figure(counts[role], 0) if role in counts else ""

    return cell


def _subsets(res: Fit, tau: float) -> str:
    return _figure(res.decisions[tau].acceptable.sum(), 0) if res.searched else ""


def _of_design(fits: Sequence[Fit], labels: Mapping[str, str]) -> dict[str, dict[str, _Cell]]:
    rows: dict[str, _Cell] = {"Rows": lambda res, _: _figure(res.design.nobs, 0)}
    if any(res.design.frequencies for res in fits):
        rows["Sum of weights"] = lambda res, _: _figure(res.design.weights.sum(), 0)
    roles = {"cluster": "Clusters", "strata": "Strata", "time": "Dates"}
    given = {role for res in fits for role in _counts(res)}
    given |= {"cluster"} if "crossed" in given else set()
    effects = {label: _has_effects(label) for res in fits for label in _effects(res)}
    return {
        "effects": effects | _components(fits, labels),
        "nobs": rows,
        "clusters": {label: _count(role) for role, label in roles.items() if role in given},
    }


def _of_lines(fits: Sequence[Fit]) -> dict[str, dict[str, _Cell]]:
    share: dict[str, _Cell] = {
        "Share under line": lambda res, tau: _figure(res.calibration.loc[tau, "share"])
    }
    if any(res.calibration["tied"].any() for res in fits):
        share["  tied on it"] = lambda res, tau: _figure(res.calibration.loc[tau, "tied"])
    if any(res.design.response.bounds for res in fits):
        share["Beyond follow-up"] = lambda res, tau: _figure(res.follow_up[tau].beyond, 2)
    return {
        "subsets": {"Acceptable subsets": _subsets} if any(res.searched for res in fits) else {},
        "share": share,
        "prsquared": {"Pseudo R2": lambda res, tau: _figure(res.prsquared[tau])},
    }


def of(fits: Mapping[str, Fit], keys: Keys, labels: Mapping[str, str]) -> Statistics:
    """Return the rows of each statistic, given any labels of the design's columns."""
    shown = list(fits.values())
    return {
        name: [
            [label, *(cell(fits[fit], tau) for fit, tau in keys)] for label, cell in rows.items()
        ]
        for name, rows in (_of_design(shown, labels) | _of_lines(shown)).items()
    }
