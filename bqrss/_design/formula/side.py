"""One side of a formula: checked, evaluated on the fit's rows and replayed on new ones."""

from __future__ import annotations

import builtins
import contextlib
import functools
import pickle
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._shared.errors import BqrssError, InputError
from ..._shared.numeric import Array
from .. import columns
from . import advice, aliases, censored_calls, curves, derived, engines, limits, syntax
from .splines import Curve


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
    curves : dict
        What each s() has learnt from the fit's rows, by the name that stands for it in `text`.
    by : tuple of str
        The code of each by= of an s(), for checking. Files never hold these.
    functions : dict
        The caller's other objects that it names. Files never hold these.
    """

    text: str
    engine: str
    constants: dict[str, Any] = field(default_factory=dict)
    derived: dict[str, str] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)
    by: tuple[str, ...] = ()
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
            return list(_terms(self.engine, self._hidden(self.text)))

    def _hidden(self, code: str) -> str:
        return aliases.hide(code, as_typed=not engines.get(self.engine).backticks)

    def factors(self, known: Any = ()) -> list[str]:
        """Return the code of each distinct factor."""
        return list(dict.fromkeys(code for term in self.terms(known) for code in term))

    def variables(self, known: Any) -> list[str]:
        """Return those of the `known` columns that the terms read."""
        return _read(" + ".join(self.factors(known)), set(known))

    def read_by_derived(self, known: Any) -> list[str]:
        """Return those of the `known` names that the lags and fills take from the data."""
        own = {*self.constants, *self.functions}
        return _read(" + ".join(self.derived.values()), set(known) - own - {None})

    def capture(self, namespace: Mapping[str, Any], known: Any) -> None:
        """Remember the caller's objects that the formula names, as they are now."""
        own = engines.get(self.engine).builtins()
        for use in syntax.uses(derived.restore(self.text, self.derived), set(known)):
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
            if name in (*own, "lag") and use.called and not callable(value):
                continue  # a variable called `scale` or `C` must not hide the transform
            constant = _constant(value)
            if constant is None:
                self.functions[name] = value
            else:
                self.constants[name] = constant

    def restore(self, text: str) -> str:
        """Return a text or a name with the user's own code in place of each name of ours."""
        return censored_calls.restore(curves.restore(derived.restore(text, self.derived)))

    def set_apart(self, data: pd.DataFrame) -> None:
        """Put columns in place of the parts that must see every row of the data."""

        def follows_order(code: str) -> bool:
            called = [use.name for use in syntax.uses(code, ()) if use.called]
            if not called or called[0] not in self.functions or derived.has_stateful(code):
                return False
            try:
                return self.follows_order(code, data)
            except InputError:  # it may need complete rows
                return False

        self.text, self.derived = derived.extract(self.text, follows_order)
        if inside := [code for code in self.derived.values() if derived.has_stateful(code)]:
            raise InputError(
                f"In {inside[0]}, put the lag or the fill inside the transform, as in "
                "center(x.shift(1)), since a transform learns from the rows that are used."
            )

    def refuse_reading_index(self, data: pd.DataFrame) -> None:
        """Refuse a call whose values rest on the rows' labels, since ours are their positions."""
        if data.index.equals(pd.RangeIndex(len(data))):
            return
        for code in derived.plain_calls(self.text):
            if self._reads_index(code, data):
                raise InputError(
                    f"{self.restore(code)} reads the index, which the columns in a formula lack. "
                    "Name the column or the index's level itself, as in x.groupby(firm).shift(1), "
                    "or make it a column first."
                )

    def _reads_index(self, code: str, data: pd.DataFrame) -> bool:
        def values(frame: pd.DataFrame) -> pd.Series:
            found = self._probe(code, frame)
            is_column = isinstance(found, pd.Series | pd.Index | np.ndarray)
            return pd.Series(found if is_column else [np.nan]).reset_index(drop=True)

        try:
            with self._explained([]):
                frame = _columns_of(code, data)
                ours, labelled = values(frame), values(frame.set_axis(data.index))
                differs = len(ours) == len(labelled) == len(data) and not ours.equals(labelled)
                return differs and ours.equals(values(frame))  # else it is random
        except InputError:  # it makes no column, or needs complete rows
            return False

    def follows_order(self, code: str, data: pd.DataFrame, order: Array | None = None) -> bool:
        """Say whether a part's values change if the rows take another order, by default reversed.

        That is the doing of the user's own code, since lag() is left out of it.
        """
        order = np.arange(len(data))[::-1] if order is None else order
        lag = None if "lag" in self.functions else derived.unmoved
        given, moved = (self.on_all_rows(code, rows, lag) for rows in (data, data.iloc[order]))
        moved = moved.set_axis(order).sort_index()
        try:
            return not np.allclose(given.to_numpy(float), moved.to_numpy(float), equal_nan=True)
        except (ValueError, TypeError):
            return not given.equals(moved)

    def on_all_rows(self, code: str, data: pd.DataFrame, lag: Callable | None) -> pd.Series:
        """Evaluate a lag or a fill, given what lag() means if it is not to follow the rows."""
        frame = _columns_of(code, data)
        with self._explained(list(data.columns)):
            values = self._probe(code, frame, {"lag": lag} if lag else {})
        if np.shape(values) != (len(data),):
            raise InputError(
                f"{code} must give one value for each of the {len(data)} rows; got shape "
                f"{np.shape(values)}. For differences, write x.diff()."
            )
        values = pd.Series(values)
        rows = values.index.get_level_values(-1)  # a window within groups puts those in front
        return values.set_axis(rows).reindex(frame.index)

    def learn(self, frame: pd.DataFrame, weights: Array, known: Any) -> None:
        """Place the knots of each s() among the fit's complete rows."""
        found = {}
        with self._explained([*known, *frame.columns]):
            for code in self.by:
                curves.check_by(code, self._probe(derived.hide(code, self.derived), frame))
            for code in filter(curves.NAME.match, self.factors() if "_curve_" in self.text else ()):
                name = code[: code.index("(")]
                learner = functools.partial(curves.learn, self.restore(code), weights=weights)
                found[name] = self._probe(code, frame, {name: learner})
        self.curves = found

    def part(self, text: str, known: list[str]) -> Side:
        """Return a side of some of these terms, which has the same lags and caller's objects."""
        own = read_side(text, self.engine, known, [], self.functions)
        text = derived.extract(own.text, lambda code: code in self.derived.values())[0]
        return Side(text, self.engine, self.constants, self.derived, functions=self.functions)

    def degrees(self) -> dict[str, int]:
        """Return each curve's degrees of freedom, by its code. This runs nothing."""
        calls = syntax.calls(self.text, self.curves)
        return {
            curves.short(self.restore(self.text[place])): len(self.curves[name].knots) - 1
            for name, place, _ in calls
        }

    def build(self, frame: pd.DataFrame, known: Any = ()) -> tuple[Array, list[engines.Column]]:
        """Evaluate the formula on the fit's complete rows."""
        engine = engines.get(self.engine)
        with self._explained([*known, *frame.columns]):
            self._check_size(frame)
            hidden = self._hidden(self.text)
            matrix, self._spec = engine.build(hidden, *self._inputs(hidden, frame))
        described = aliases.labelled(engine.describe(self._spec))
        lines = (
            curves.lines(dict.fromkeys(each.factors for each in described)) if self.curves else {}
        )

        def restored(column: engines.Column) -> engines.Column:
            factors = tuple(map(self.restore, column.factors))
            own = {self.restore(f): self.restore(lines[f]) for f in column.factors if f in lines}
            return engines.Column(
                self.restore(column.name), self.restore(column.term), factors, own
            )

        return np.ascontiguousarray(matrix), list(map(restored, described))

    def call(self, frame: pd.DataFrame, functions: Mapping[str, Any], known: list[str]) -> Any:
        """Return the value of a side that is one call of one of these functions."""
        with self._explained(known):
            return self._probe(self.factors()[0], frame, functions)

    def reads(self, known: Any) -> list[list[str]]:
        """Return, for each column that was built, those of the `known` columns that it reads."""
        names, described = set(known), engines.get(self.engine).describe(self._spec)
        return [_read(aliases.show(" + ".join(column.factors)), names) for column in described]

    def apply(self, frame: pd.DataFrame, wanted: Array) -> Array:
        """Return the marked columns for other complete rows, with the levels and knots of the fit.

        Only their own terms are evaluated.
        """
        engine = engines.get(self.engine)
        spec, made = engines.part_of(engine, self._spec, wanted)
        factors = dict.fromkeys(code for column in engine.describe(spec) for code in column.factors)
        with self._explained(list(frame.columns)):
            for code in map(aliases.show, factors):
                if levels := self._levels.get(code) or self._levels.get(f"`{code}`"):
                    columns.refuse_unseen(self._name(code), self._probe(code, frame), levels)
            values = engine.apply(spec, *self._inputs(" + ".join(factors), frame))
        return values[:, wanted[made]]

    def factor_levels(self) -> dict[str, tuple[str, ...]]:
        """Return the levels of each factor that was built, as the columns' names spell them."""
        return {self._name(code): tuple(map(str, each)) for code, each in self._levels.items()}

    def levels_by_row(self, frame: pd.DataFrame) -> dict[str, Array]:
        """Return each row's level of those factors, spelled alike."""
        with self._explained(list(frame.columns)):
            values = {self._name(code): self._probe(code, frame) for code in self._levels}
        return {name: np.asarray(each, object).astype(str) for name, each in values.items()}

    def in_splines(self, frame: pd.DataFrame) -> list[Array]:
        """Return the variable of each of the engine's splines, whose ends the rows decide."""
        calls = syntax.calls(self.text, {"bs", "cr", "cs", "cc"} - set(self.functions))
        codes = [
            code for _, place, _ in calls for code in syntax.arguments(self.text[place])[0][:1]
        ]
        with self._explained(list(frame.columns)):
            return [np.asarray(self._probe(code, frame), float) for code in codes]

    def _name(self, code: str) -> str:
        """Return what a message calls a factor."""
        return self.restore(syntax.column_of(code) or code)

    @property
    def built(self) -> bool:
        """Whether the formula has been evaluated in this process."""
        return self._spec is not None

    def _inputs(self, hidden: str, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Return the data, under their aliases, and the other names for some hidden code."""
        known = set(frame.columns)
        used = (use.name for use in syntax.uses(hidden, known) if not use.called)
        own = {name: aliases.column_of(name) for name in used}
        own = {alias: column for alias, column in own.items() if column in known}
        data = frame[list(own.values())].set_axis(list(own), axis=1)
        names = {"np": np, "pd": pd, **self.constants, **self.functions}
        names |= self.curves
        if "C(" not in self.text:
            return data, names
        outside = " ".join(code for code in self.factors() if not code.startswith("C("))
        numbers = set(_read(outside, known))
        both = {alias for alias in data.select_dtypes("int64") if own[alias] in numbers}
        if both and "C" not in {*names, *data}:  # floats cannot overflow, and labels stay whole
            factor = engines.get(self.engine).builtins()["C"]
            names["C"] = lambda values, *args, **options: factor(
                values.astype("int64") if getattr(values, "name", "") in both else values,
                *args,
                **options,
            )
            data = data.astype(dict.fromkeys(both, float))
        return data, names

    def _probe(self, code: str, frame: pd.DataFrame, further: Any = ()) -> Any:
        """Evaluate one factor without encoding it, given any further names."""
        if syntax.column_of(code) in frame.columns:
            return frame[syntax.column_of(code)]
        hidden = aliases.hide(code)
        data, names = self._inputs(hidden, frame)
        own = engines.get(self.engine).builtins() | {"lag": derived.lag}
        own["C"] = lambda data, *_, **__: pd.Categorical(data)
        for name in own.keys() & {"bs", "cr", "cs", "cc", "te", "poly", "C", "hashed"}:
            own[name] = limits.size_checked(name, own[name], len(frame))
        return eval(hidden, {**own, **names, **dict(further), "C": own["C"], **dict(data.items())})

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
                self._levels[code] = _in_order(value)
                widths[code] = len(self._levels[code])
                limits.check_levels(self._name(code), widths[code], len(frame))
        limits.check_design(len(frame), self.terms(), widths, self._levels, self.restore)

    @contextlib.contextmanager
    def _explained(self, known: list[str]) -> Iterator[None]:
        """Turn whatever an engine or the user's code raises into an error with a remedy."""
        try:
            with np.errstate(all="ignore"):
                yield
        except BqrssError:
            raise
        except Exception as error:
            raise InputError(aliases.show(self._diagnosis(error, known))) from None

    def _diagnosis(self, error: Exception, known: list[str]) -> str:
        defined = {"np", "pd", "lag", *engines.get(self.engine).builtins(), *dir(builtins)}
        defined |= {*self.constants, *self.functions, "s", censored_calls.kind_of(self.text)}
        known = [name for name in known if name not in self.derived]
        return advice.diagnose(self.restore(self.text), error, known, defined)


@functools.lru_cache(maxsize=8)
def _terms(engine: str, hidden: str) -> list[tuple[str, ...]]:
    """Return the code of each term's factors, which a design asks for many times."""
    return [tuple(map(aliases.show, term)) for term in engines.get(engine).parse(hidden)]


def _read(code: str, known: Collection[str]) -> list[str]:
    """Return those of the known columns that some code reads."""
    found = syntax.uses(code, known)
    return list(dict.fromkeys(use.name for use in found if not use.called and use.name in known))


def _columns_of(code: str, data: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that some code reads, by position and with NaN in their gaps."""
    frame = columns.select(data, _read(code, set(data.columns)))
    return columns.assigned(frame, {name: columns.with_gaps(each) for name, each in frame.items()})


def _in_order(value: Any) -> list[Any]:
    """Return the levels that a factor's rows have, in the order of its categories or sorted."""
    return list(pd.Categorical(value).remove_unused_categories().categories)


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


def read_side(
    text: str, engine: str, known: list[str], dot: list[str], namespace: Mapping[str, Any]
) -> Side:
    """Return the side that `text` spells, refusing one that expands beyond the limit."""
    hidden = " ".join(aliases.hide(text).splitlines())
    if re.search(r"(?<![\w.])\(\s*[01]\s*(\+[^()]*)?\|", hidden):
        raise InputError(f"A term such as (1|g) must be added by itself, with a +; got {text!r}.")
    backticks = engines.get(engine).backticks
    text = syntax.respell(aliases.show(hidden), known, dot, backticks=backticks)
    called = {use.name for use in syntax.uses(text, set(known)) if use.called}
    functions = [name for name in called if callable(namespace.get(name))]
    text, by = curves.spelled_out(censored_calls.spelled_out(text, functions), functions)
    side = Side(syntax.in_runs(text), engine, by=tuple(by))
    limits.check_terms(side.text)
    advice.warn_of_powers(side.text)
    return side
