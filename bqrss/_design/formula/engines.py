"""The two formula engines behind one interface. No other module knows formulaic or patsy."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ..._shared.errors import require
from ..._shared.numeric import Array


class Column(NamedTuple):
    """A design column: its name, its term's name, that term's factors, and its curves' lines."""

    name: str
    term: str
    factors: tuple[str, ...]
    curves: Mapping[str, str] = {}


class Engine(Protocol):
    """What the design layer asks of a formula library. Text is a right-hand side."""

    backticks: bool

    def builtins(self) -> dict[str, Any]:
        """Return the names that the engine gives to formulas."""

    def parse(self, text: str) -> list[tuple[str, ...]]:
        """Return the code of each term's factors, without evaluating any."""

    def build(self, text: str, frame: pd.DataFrame, names: Mapping[str, Any]) -> tuple[Array, Any]:
        """Return the matrix, and a specification that remembers levels, knots and centres."""

    def apply(self, spec: Any, frame: pd.DataFrame, names: Mapping[str, Any]) -> Array:
        """Return the matrix for other rows."""

    def describe(self, spec: Any) -> list[Column]:
        """Return the columns of a specification."""

    def subset(self, spec: Any, terms: Collection[str]) -> Any:
        """Return the specification of some terms, coded as they are among all."""


@functools.lru_cache(maxsize=8)
def _parsed(read: Callable[[str], Any], text: str) -> Any:
    """Return what an engine reads in a text, once: thousands of terms take seconds."""
    return read(text)


def _formula(text: str) -> Any:
    from formulaic import Formula

    return _parsed(Formula, text)


class _Formulaic:
    backticks = True

    def builtins(self) -> dict[str, Any]:
        from formulaic.transforms import TRANSFORMS

        return dict(TRANSFORMS)

    def parse(self, text: str) -> list[tuple[str, ...]]:
        return [
            tuple(
                f"`{factor.expr}`" if factor.eval_method.value == "lookup" else factor.expr
                for factor in term.factors
                if factor.eval_method.value != "literal"
            )
            for term in _formula(text)
        ]

    def build(self, text: str, frame: pd.DataFrame, names: Mapping[str, Any]) -> tuple[Array, Any]:
        matrix = _formula(text).get_model_matrix(
            frame, context=names, output="numpy", na_action="ignore"
        )
        return np.asarray(matrix, float), matrix.model_spec

    def apply(self, spec: Any, frame: pd.DataFrame, names: Mapping[str, Any]) -> Array:
        from formulaic.errors import DataMismatchWarning

        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            return np.asarray(spec.get_model_matrix(frame, context=names), float)

    def describe(self, spec: Any) -> list[Column]:
        return [
            Column(
                str(name),
                self._name(term),
                tuple(factor.expr for factor in term.factors if factor.expr != "1"),
            )
            for term, _, names in spec.structure
            for name in names
        ]

    def subset(self, spec: Any, terms: Collection[str]) -> Any:
        return spec.subset([term for term in spec.terms if self._name(term) in terms])

    @staticmethod
    def _name(term: Any) -> str:
        return "Intercept" if str(term) == "1" else str(term).replace("`", "")


class _Patsy:
    backticks = False

    def __init__(self) -> None:
        self._patsy = require("patsy", "patsy")

    def builtins(self) -> dict[str, Any]:
        module = require("patsy.builtins", "patsy")
        return {name: getattr(module, name) for name in module.__all__}

    def parse(self, text: str) -> list[tuple[str, ...]]:
        terms = _parsed(self._patsy.ModelDesc.from_formula, text).rhs_termlist
        return [tuple(factor.code for factor in term.factors) for term in terms]

    def build(self, text: str, frame: pd.DataFrame, names: Mapping[str, Any]) -> tuple[Array, Any]:
        environment, keep = self._patsy.EvalEnvironment([names]), self._patsy.NAAction(NA_types=[])
        matrix = self._patsy.dmatrix(text, frame, environment, keep)
        return np.asarray(matrix, float), matrix.design_info

    def apply(self, spec: Any, frame: pd.DataFrame, names: Mapping[str, Any]) -> Array:
        keep = self._patsy.NAAction(NA_types=[])
        return np.asarray(self._patsy.build_design_matrices([spec], frame, keep)[0])

    def subset(self, spec: Any, terms: Collection[str]) -> Any:
        return spec.subset([name for name in spec.term_names if name in terms])

    def describe(self, spec: Any) -> list[Column]:
        return [
            Column(name, term.name(), tuple(factor.name() for factor in term.factors))
            for term, place in spec.term_slices.items()
            for name in spec.column_names[place]
        ]


def part_of(engine: Engine, spec: Any, wanted: Array) -> tuple[Any, Array]:
    """Return the specification of the terms that have a marked column, and their columns."""
    described = engine.describe(spec)
    terms = {column.term for column, mark in zip(described, wanted, strict=True) if mark}
    columns = np.array([column.term in terms for column in described])
    return spec if columns.all() else engine.subset(spec, terms), columns


def get(name: str) -> Engine:
    """Return the engine of that name."""
    return _Formulaic() if name == "formulaic" else _Patsy()


def carried(matrix: Any) -> tuple[Engine, Any] | None:
    """Return the engine and specification that a ready-made design matrix carries, if any."""
    if getattr(type(getattr(matrix, "design_info", None)), "__name__", "") == "DesignInfo":
        return (_Patsy(), matrix.design_info) if matrix.design_info.terms is not None else None
    if type(matrix).__name__ == "ModelMatrix":
        return _Formulaic(), matrix.model_spec
    return None
