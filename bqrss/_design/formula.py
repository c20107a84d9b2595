"""One side of a formula: checked, evaluated on the fit's rows and replayed on new ones."""

from __future__ import annotations

import builtins
import contextlib
import math
import pickle
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._errors import BqrssError, InputError, listing, nearest
from .._numeric import Array
from . import columns, engines, limits, syntax


@dataclass
class Side:
    """A right-hand side (or a response, as "0 + y") with what it needs to be evaluated again.

    Attributes
    ----------
    text : str
        The formula as the engine reads it.
    constants : dict
        The caller's plain values that it names, such as a list of knots.
    functions : dict
        The caller's other objects that it names. Files never hold these.
    """

    text: str
    engine: str
    constants: dict[str, Any] = field(default_factory=dict)
    functions: dict[str, Any] = field(default_factory=dict, metadata={"saved": False})
    _spec: Any = field(default=None, metadata={"saved": False})
    _levels: dict[str, list[Any]] = field(default_factory=dict, metadata={"saved": False})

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
        found = syntax.uses(" + ".join(self.factors(known)), set(known))
        return list(dict.fromkeys(u.name for u in found if not u.called and u.name in known))

    def capture(self, namespace: Mapping[str, Any], known: Any) -> None:
        """Remember the caller's objects that the formula names, as they are now."""
        own = engines.get(self.engine).builtins()
        for use in syntax.uses(self.text, set(known)):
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

    def build(self, frame: pd.DataFrame, known: Any = ()) -> tuple[Array, list[engines.Column]]:
        """Evaluate the formula on the fit's complete rows."""
        engine = engines.get(self.engine)
        with self._explained([*known, *frame.columns]):
            self._check_size(frame)
            matrix, self._spec = engine.build(self.text, *self._inputs(frame))
        return np.ascontiguousarray(matrix), engine.describe(self._spec)

    def apply(self, frame: pd.DataFrame) -> Array:
        """Evaluate the formula on other complete rows, with the levels and knots of the fit."""
        with self._explained(list(frame.columns)):
            for code, levels in self._levels.items():
                columns.refuse_unseen(code.strip("`"), self._probe(code, frame), levels)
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
        return frame[[name for name in frame.columns if name in bare]], names

    def _probe(self, code: str, frame: pd.DataFrame) -> Any:
        """Evaluate one factor without encoding it."""
        if code.strip("`") in frame.columns:
            return frame[code.strip("`")]
        data, names = self._inputs(frame)
        scope = {**engines.get(self.engine).builtins(), **names, **dict(data.items())}
        scope["_column"] = frame.__getitem__
        if "C" not in data:
            scope["C"] = lambda data, *_, **__: pd.Categorical(data)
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
                        f"The term {code} has no level in {gaps} of {len(frame)} rows. Give those "
                        "rows a level, or drop them."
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
        awkward = [name for name in known if not name.isidentifier() and name in self.text]
        unquoted = [name for name in awkward if f"`{name}`" not in self.text]
        if unquoted:
            return (
                f"The formula cannot read the column {unquoted[0]!r} as it stands. Write it in "
                f"backticks, `{unquoted[0]}`, or as Q({unquoted[0]!r})."
            )
        if any(use.name == "bs" for use in syntax.uses(self.text, ())) and re.search(
            "bound|outermost knots", str(error)
        ):
            return (
                f"A bs() spline in {self.text!r} got a value outside the range of the fit. Drop "
                "such rows, or refit with cr(), or with wider lower_bound= and upper_bound=."
            )
        if isinstance(error, NameError | KeyError):
            defined = {"np", "pd", *engines.get(self.engine).builtins(), *dir(builtins)}
            defined |= {*self.constants, *self.functions}
            for use in syntax.uses(self.text, set(known)):
                if use.called and use.name not in defined:
                    return (
                        f"The formula calls {use.name}(), which is not defined here. Define or "
                        "import it first; NumPy's functions are written np.log(x)."
                    )
                if use.name not in known and use.name not in defined:
                    return f"The data have no column {use.name!r}. {nearest(use.name, known)}"
        cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().splitlines() or [repr(error)]
        return (
            f"The formula part {self.text!r} could not be evaluated: {cause[0].rstrip('.')}. The "
            f"columns are {listing(dict.fromkeys(known))}. Python expressions go inside I(), and "
            "can also be made a column first."
        )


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
    side = Side(
        syntax.respell(" ".join(text.splitlines()), known, dot, backticks=backticks), engine
    )
    # The estimate counts repeated terms twice, hence the margin; build() has the exact count.
    if (terms := syntax.count_terms(side.text)) > 2 * limits.MAX_COLUMNS:
        limits.check_size(1, terms)
    return side
