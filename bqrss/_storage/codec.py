"""Turning an analysis into JSON and plain arrays, and back, without running anything.

The tags below and their classes' saved fields are the file format. Changing one takes a new format
version and an entry in `migrations`.
"""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.analysis import Analysis
from .._analysis.options import Options
from .._checkloss.comparison import Comparison
from .._checkloss.correction import Correction
from .._checkloss.recalibration import Recalibration
from .._decision.family import Decision
from .._decision.moments import Basis, Moments
from .._decision.units import Units
from .._design.dependence import Dependence
from .._design.design import Design, Matrix
from .._design.formula import Side
from .._design.groups import Factor
from .._design.survey import Survey
from .._models.options import LLLS, AsymmetricLaplace
from .._posterior.diagnostics import Trace
from .._posterior.effects import Effects
from .._posterior.fields import Linear, Stored
from .._posterior.noise import Normal, Scipy, Spline
from .._posterior.origin import Origin
from .._posterior.plan import Plan
from .._posterior.posterior import Posterior
from .._posterior.sources import LocationScale, PerLevel, Straight
from .._posterior.tangent import Tangent
from .._shared.errors import warn
from .._shared.expansion import Slopes
from .._shared.numeric import Array
from .migrations import BUILDERS

RECORDS: dict[str, Any] = {
    "analysis": Analysis,
    "options": Options,
    "design": Design,
    "matrix": Matrix,
    "side": Side,
    "draws": Posterior,
    "origin": Origin,
    "plan": Plan,
    "trace": Trace,
    "llls": LLLS,
    "asymmetric_laplace": AsymmetricLaplace,
    "location_scale": LocationScale,
    "straight": Straight,
    "per_level": PerLevel,
    "linear": Linear,
    "stored": Stored,
    "normal": Normal,
    "spline": Spline,
    "scipy": Scipy,
    "correction": Correction,
    "recalibration": Recalibration,
    "factor": Factor,
    "effects": Effects,
    "survey": Survey,
    "dependence": Dependence,
    "comparison": Comparison,
    "tangent": Tangent,
    "basis": Basis,
    "units": Units,
    "slopes": Slopes,
    "moments": Moments,
    "decision": Decision,
}
_TAGS = {cls: tag for tag, cls in RECORDS.items()}
_SCALARS: dict[str, Any] = {
    "timestamp": datetime.datetime,
    "date": datetime.date,
    "time": datetime.time,
}


def _saved(cls: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(cls) if field.metadata.get("saved", True)]


class Encoder:
    """Encodes values as [tag, content], and collects their arrays, each of them once."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self._places: dict[int, int] = {}

    def __call__(self, value: Any) -> Any:
        """Return the JSON form of a value."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, np.ndarray):
            if id(value) not in self._places:
                self._places[id(value)] = len(self.arrays)
                self.arrays.append(value)
            return ["array", self._places[id(value)]]
        if type(value) in _TAGS:
            return [
                _TAGS[type(value)],
                {name: self(getattr(value, name)) for name in _saved(value)},
            ]
        if isinstance(value, tuple | list):
            return ["tuple" if isinstance(value, tuple) else "list", [self(item) for item in value]]
        if isinstance(value, dict):
            return ["dict", {key: self(item) for key, item in value.items()}]
        if isinstance(value, pd.DataFrame):
            return [
                "frame",
                self(
                    [
                        len(value),
                        {name: pd.Index(column, column.dtype) for name, column in value.items()},
                    ]
                ),
            ]
        if isinstance(value, pd.Index):
            kind, parts = _index_parts(value)
            return ["index", self([kind, list(value.names), parts])]
        if value is pd.NA or value is pd.NaT:
            return None
        for tag, cls in _SCALARS.items():
            if isinstance(value, cls):
                return [tag, value.isoformat()]
        warn(f"Row labels of type {type(value).__name__} are saved as text.")
        return str(value)


def _index_parts(index: pd.Index) -> tuple[str, list[Any]]:
    if isinstance(index, pd.RangeIndex):
        return "range", [index.start, index.stop, index.step]
    if isinstance(index, pd.MultiIndex):
        return "multi", [list(index.levels), [np.asarray(codes) for codes in index.codes]]
    if isinstance(index, pd.CategoricalIndex):
        return "category", [np.asarray(index.codes), index.categories, bool(index.ordered)]
    if isinstance(index, pd.PeriodIndex):
        return "period", [index.asi8, str(index.dtype)]
    if isinstance(index, pd.IntervalIndex):
        return "interval", [index.left, index.right, index.closed]
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return "zoned", [index.tz_convert(None).to_numpy(), str(index.tz)]
    if isinstance(index.dtype, np.dtype) and index.dtype != object:
        return "plain", [index.to_numpy()]
    return "labels", [index.tolist(), index.dtype == object]


_INDEXES: dict[str, Callable[..., pd.Index]] = {
    "range": pd.RangeIndex,
    "multi": pd.MultiIndex,
    "category": lambda codes, known, ordered: pd.Index(
        pd.Categorical.from_codes(codes, known, ordered)
    ),
    "period": lambda ordinals, dtype: pd.Index(pd.arrays.PeriodArray(ordinals, dtype=dtype)),
    "interval": pd.IntervalIndex.from_arrays,
    "zoned": lambda values, zone: pd.DatetimeIndex(values, tz="UTC").tz_convert(zone),
    "plain": pd.Index,
    "labels": lambda items, untyped: pd.Index(
        items, object if untyped else None, tupleize_cols=False
    ),
}


def decode(node: Any, array: Callable[[int], Array]) -> Any:
    """Rebuild a value from its JSON form, given a function that fetches arrays."""
    if not isinstance(node, list):
        return node
    tag, content = node
    if tag == "array":
        return array(content)
    if tag in ("tuple", "list"):
        return (tuple if tag == "tuple" else list)(decode(item, array) for item in content)
    if tag == "dict":
        return {key: decode(item, array) for key, item in content.items()}
    if tag == "frame":
        rows, columns = decode(content, array)
        return pd.DataFrame(
            {name: pd.Series(column, dtype=column.dtype) for name, column in columns.items()},
            pd.RangeIndex(rows),
        )
    if tag == "index":
        kind, names, parts = decode(content, array)
        return _INDEXES[kind](*parts).set_names(names)
    if tag in _SCALARS:
        return pd.Timestamp(content) if tag == "timestamp" else _SCALARS[tag].fromisoformat(content)
    if tag in BUILDERS:
        return BUILDERS[tag](**{name: decode(value, array) for name, value in content.items()})
    cls = RECORDS[tag]
    return cls(**{name: decode(content[name], array) for name in _saved(cls)})
