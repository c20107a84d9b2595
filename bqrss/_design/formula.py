"""One side of a formula: checked, evaluated on the fit's rows and replayed on new ones."""

from __future__ import annotations

import builtins
import contextlib
import math
import pickle
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._shared.errors import BqrssError, InputError
from .._shared.numeric import Array
from . import advice, columns, derived, engines, limits, syntax


@dataclass
class Side:
    """A right-hand side (or a response, as "0 + y") with what it needs to be evaluated again.

    Attributes
    ----------
    text : str
        The formula as the engine reads it.
    constants : dict
        The caller's plain values that it names, such as a list of knots.
    derived : dict
        The code of each lag or fill, by the name of the column that stands for it in `text`.
    functions : dict
        The caller's other objects that it names. Files never hold these.
    """

    text: str
    engine: str
    constants: dict[str, Any] = field(default_factory=dict)
    derived: dict[str, str] = field(default_factory=dict)
    functions: dict[str, Any] = field(default_factory=dict)
    _spec: Any = None
    _levels: dict[str, list[Any]] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        functions = {}
        for name, value in self.functions.items():
            # What cannot be pickled is looked up again in the namespace that calls predict().
            with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
                pickle.dumps(value)
                functions[name] = value
        return {**vars(self), "functions": functions, "_spec": None}

    def terms(self, known: Any = ()) -> list[tuple[str, ...]]:
        """Return the code of each term's factors."""
        with self._explained(list(known)):
            return engines.get(self.engine).parse(self.text)

    def factors(self, known: Any = ()) -> list[str]:
        """Return the code of each distinct factor."""
        return list(dict.fromkeys(code for term in self.terms(known) for code in term))

    def variables(self, known: Any) -> list[str]:
        """Return those of the `known` columns that the terms read."""
        names = set(known)
        found = syntax.uses(" + ".join(self.factors(known)), names)
        return list(dict.fromkeys(u.name for u in found if not u.called and u.name in names))

    def capture(self, namespace: Mapping[str, Any], known: Any) -> None:
        """Remember the caller's objects that the formula names, as they are now."""
        own = engines.get(self.engine).builtins()
        for use in syntax.uses(self.restore(self.text), set(known)):
            name = use.name
            held = name in self.constants or name in self.functions
            if held or name not in namespace or (name in known and not use.called):
                continue
            value = namespace[name]
            if isinstance(value, pd.DataFrame):
                raise InputError(
                    f"The formula reads the DataFrame {name!r} directly, whose rows bqrss cannot "
                    "follow. Put the columns in data, and name them alone."
                )
            if name in own and use.called and not callable(value):
                continue  # a variable called `scale` or `C` must not hide the transform
            constant = _constant(value)
            if constant is None:
                self.functions[name] = value
            else:
                self.constants[name] = constant

    def restore(self, text: str) -> str:
        """Return a text or a name with the user's own code for each derived column."""
        return derived.restore(text, self.derived)

    def set_apart(self, data: pd.DataFrame) -> None:
        """Put columns in place of the parts that must see every row of the data."""

        def follows_order(code: str) -> bool:
            called = [use.name for use in syntax.uses(code, ()) if use.called]
            if not called or called[0] not in self.functions or derived.has_stateful(code):
                return False
            try:
                forward, backward = (self._on_all_rows(code, rows) for rows in (data, data[::-1]))
                pairs = forward.to_numpy(float), backward.to_numpy(float)[::-1]
            except (InputError, ValueError, TypeError):  # it may need complete rows
                return False
            return not np.allclose(*pairs, equal_nan=True)

        self.text, self.derived = derived.extract(self.text, follows_order)
        if inside := [code for code in self.derived.values() if derived.has_stateful(code)]:
            raise InputError(
                f"In {inside[0]}, put the lag or the fill inside the transform, as in "
                "center(x.shift(1)), since a transform learns from the rows that are used."
            )

    def with_derived(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return the data with a column for each of those parts."""
        made = {name: self._on_all_rows(code, data).array for name, code in self.derived.items()}
        return data.assign(**made) if made else data

    def _on_all_rows(self, code: str, data: pd.DataFrame) -> pd.Series:
        names = [
            use.name for use in syntax.uses(code, set(data.columns)) if use.name in data.columns
        ]
        frame = columns.select(data, list(dict.fromkeys(names)))
        frame = frame.assign(**{name: columns.with_gaps(column) for name, column in frame.items()})
        with self._explained(list(data.columns)):
            values = replace(self, text=code)._probe(code, frame)
        if np.shape(values) != (len(data),):
            raise InputError(
                f"{code} must give one value for each of the {len(data)} rows; got shape "
                f"{np.shape(values)}. For differences, write x.diff()."
            )
        return pd.Series(values).reindex(frame.index)

    def build(self, frame: pd.DataFrame, known: Any = ()) -> tuple[Array, list[engines.Column]]:
        """Evaluate the formula on the fit's complete rows."""
        engine = engines.get(self.engine)
        with self._explained([*known, *frame.columns]):
            self._check_size(frame)
            matrix, self._spec = engine.build(self.text, *self._inputs(frame))
        described = [
            engines.Column(
                self.restore(name), self.restore(term), tuple(map(self.restore, factors))
            )
            for name, term, factors in engine.describe(self._spec)
        ]
        return np.ascontiguousarray(matrix), described

    def apply(self, frame: pd.DataFrame) -> Array:
        """Evaluate the formula on other complete rows, with the levels and knots of the fit."""
        with self._explained(list(frame.columns)):
            for code, levels in self._levels.items():
                columns.refuse_unseen(
                    self.restore(code.strip("`")), self._probe(code, frame), levels
                )
            return engines.get(self.engine).apply(self._spec, *self._inputs(frame))

    @property
    def built(self) -> bool:
        """Whether the formula has been evaluated in this process."""
        return self._spec is not None

    def _inputs(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Return the data and the other names for an engine."""
        found = list(syntax.uses(self.text, set(frame.columns)))
        bare = {use.name for use in found if not use.called and not use.quoted}
        names = {"np": np, "pd": pd, **self.constants, **self.functions}
        if any(use.quoted for use in found):
            names["Q"] = frame.__getitem__
        data = frame[[name for name in frame.columns if name in bare]]
        if not self.text.count("C("):
            return data, names
        outside = " ".join(code for code in self.factors() if not code.startswith("C("))
        both = {use.name for use in syntax.uses(outside, bare)} & set(data.select_dtypes("int64"))
        if both and "C" not in {*names, *data}:  # floats cannot overflow, and labels stay whole
            factor = engines.get(self.engine).builtins()["C"]
            names["C"] = lambda values, *args, **options: factor(
                values.astype("int64") if getattr(values, "name", "") in both else values,
                *args,
                **options,
            )
            data = data.astype(dict.fromkeys(both, float))
        return data, names

    def _probe(self, code: str, frame: pd.DataFrame) -> Any:
        """Evaluate one factor without encoding it."""
        if code.strip("`") in frame.columns:
            return frame[code.strip("`")]
        data, names = self._inputs(frame)
        own = engines.get(self.engine).builtins() | {"lag": derived.lag}
        own["C"] = lambda data, *_, **__: pd.Categorical(data)
        for name in own.keys() & (derived.STATEFUL | {"hashed"}) - {
            "center",
            "scale",
            "standardize",
        }:
            own[name] = limits.guarded(name, own[name], len(frame))
        scope = {**own, **names, "C": own["C"], **dict(data.items())}
        scope["_column"] = frame.__getitem__
        return eval(re.sub("`([^`]*)`", lambda name: f"_column({name[1]!r})", code), scope)

    def _check_size(self, frame: pd.DataFrame) -> None:
        widths, self._levels = {}, {}
        for code in self.factors():
            value = self._probe(code, frame)
            widths[code] = len(value) if isinstance(value, dict) else np.size(value) // len(frame)
            dtype = getattr(value, "dtype", np.dtype(float))
            if widths[code] == 1 and dtype.kind in "OUST":
                if gaps := int(pd.isna(value).sum()):
                    raise InputError(
                        f"The term {self.restore(code)} has no level in {gaps} of {len(frame)} "
                        "rows. Give those rows a level, or drop them."
                    )
                self._levels[code] = list(pd.unique(np.asarray(value, object)))
                widths[code] = max(len(self._levels[code]) - 1, 1)
                limits.check_levels(code.strip("`"), widths[code] + 1, len(frame))
        sizes = {term: math.prod(widths[code] for code in term) for term in self.terms()}
        largest = ":".join(max(sizes, key=sizes.__getitem__, default=())).replace("`", "")
        limits.check_size(len(frame), sum(sizes.values()), f"The largest term is {largest}. ")

    @contextlib.contextmanager
    def _explained(self, known: list[str]) -> Iterator[None]:
        """Turn whatever an engine or the user's code raises into an error with a remedy."""
        try:
            with np.errstate(all="ignore"):
                yield
        except BqrssError:
            raise
        except Exception as error:
            raise InputError(self._diagnosis(error, known)) from None

    def _diagnosis(self, error: Exception, known: list[str]) -> str:
        defined = {"np", "pd", "lag", *engines.get(self.engine).builtins(), *dir(builtins)}
        defined |= {*self.constants, *self.functions}
        known = [name for name in known if name not in self.derived]
        return advice.diagnose(self.restore(self.text), error, known, defined)


def _constant(value: Any) -> Any:
    """Return a copy of a number, a text or a flat sequence of them; otherwise None."""
    if isinstance(value, bool | int | float | str | np.number):
        return value.item() if isinstance(value, np.generic) else value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return np.array(value)
    if isinstance(value, list | tuple):
        items = [_constant(item) for item in value]
        return None if any(item is None for item in items) else items
    return None


def read(text: str, engine: str, known: list[str], dot: list[str]) -> Side:
    """Return the side that `text` spells, refusing one that expands beyond the limit."""
    if re.search(r"(?<![\w.])\(\s*[01]\s*(\+[^()]*)?\|", text):
        raise InputError(f"A term such as (1|g) must be added by itself, with a +; got {text!r}.")
    backticks = engines.get(engine).backticks
    text = syntax.respell(" ".join(text.splitlines()), known, dot, backticks=backticks)
    side = Side(syntax.in_runs(text), engine)
    limits.check_terms(side.text)
    advice.warn_of_powers(side.text)
    return side
