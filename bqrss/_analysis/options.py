"""The options of the decision analysis, checked before any sampling."""

from __future__ import annotations

import functools
import itertools
import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._decision.units import Units
from .._design.matrix.terms import Matrix, variables_of
from .._shared import arguments as check
from .._shared.errors import InputError, listing
from .._shared.numeric import Array

_MOST_SUBSETS = 100_000  # of each size; more would fill memory


@dataclass(frozen=True)
class Options:
    """The arguments of fit() that the decision analysis reads; `eps` and `anchor` are by level."""

    taus: tuple[float, ...]
    n_best: int
    eps: tuple[float, ...]
    eta: float
    select: str
    hierarchy: bool
    keep: tuple[str, ...]
    loss: str
    anchor: tuple[str, ...]
    safeguards: bool

    @classmethod
    def checked(cls, tau: Any, **given: Any) -> Options:
        """Return the options, or name the first that is wrong."""
        taus, eta = check.levels(tau), given["eta"]
        if (
            isinstance(eta, bool)
            or not isinstance(eta, numbers.Real)
            or not 0 <= float(eta) < math.inf
        ):
            raise InputError(f"eta must be a margin in percent, 0 or more; got {eta!r}.")
        check.count("n_best", given["n_best"], 1, _MOST_SUBSETS)
        anchors = ("auto", "model", "linear")
        return cls(
            taus,
            int(given["n_best"]),
            _by_level("eps", given["eps"], taus, check.fraction),
            float(eta),
            check.choice("select", given["select"], ("terms", "columns")),
            check.flag("hierarchy", given["hierarchy"]),
            check.names("keep", () if given["keep"] is None else given["keep"]),
            check.choice("loss", given["loss"], ("auto", "uniform", "density")),
            _by_level("anchor", given["anchor"], taus, lambda n, v: check.choice(n, v, anchors)),
            check.flag("safeguards", given["safeguards"]),
        )

    def loss_for(self, advice: Mapping[str, str]) -> str:
        """Settle the loss, given the advice of the posterior's origin."""
        if self.loss != "auto":
            return self.loss
        return "density" if self.safeguards and "loss" in advice else "uniform"

    def arguments(self) -> dict[str, Any]:
        """Return these options as fit() takes them, without the levels."""
        found = {name: value for name, value in vars(self).items() if name != "taus"}
        for name in ("eps", "anchor"):
            by_level = dict(zip(self.taus, found[name], strict=True))
            found[name] = by_level if len(set(found[name])) > 1 else found[name][0]
        return found


def _by_level(
    name: str, value: Any, taus: tuple[float, ...], valid: Callable[[str, Any], Any]
) -> tuple[Any, ...]:
    if not isinstance(value, Mapping):
        return (valid(name, value),) * len(taus)
    given = {check.level(tau): each for tau, each in value.items()}
    if missing := [tau for tau in taus if tau not in given]:
        raise InputError(
            f"{name} has no value for tau = {listing(missing)}. Give one for each level."
        )
    return tuple(valid(name, given[tau]) for tau in taus)


def _lower_order(matrix: Matrix, first: Array) -> Iterator[tuple[int, int]]:
    """Yield the units of interactions and powers with those of their lower-order terms."""
    by_term = defaultdict(list)
    for unit, column in enumerate(first):
        by_term[variables_of(matrix.factors[matrix.terms[column]])].append(unit)
    for factors, units in by_term.items():
        parts = (itertools.combinations(factors, size) for size in range(1, len(factors)))
        lower = [by_term[key] for key in itertools.chain(*parts) if key in by_term]
        for unit, below in itertools.product(units, lower):
            # Among single columns, g[T.b]:x needs g[T.b], which is nonzero wherever it is.
            active = matrix.x[:, first[unit]] != 0
            matching = [b for b in below if (matrix.x[active, first[b]] != 0).all()]
            yield from ((unit, other) for other in matching or below)


def _lines(matrix: Matrix, first: Array) -> Iterator[tuple[int, int]]:
    """Yield the units of curves with those of their lines."""
    terms = np.array(matrix.terms)[first]
    for unit in np.flatnonzero(matrix.curved[first]):
        lines = np.flatnonzero(np.isin(terms, matrix.lines_of(terms[unit])))
        yield from ((int(unit), int(line)) for line in lines)


def _needs(matrix: Matrix, first: Array, hierarchy: bool) -> Array:
    """Return the pairs of units of which the first needs the second, given their first columns."""
    direct = defaultdict(set)
    for unit, other in (
        *_lines(matrix, first),
        *(_lower_order(matrix, first) if hierarchy else ()),
    ):
        direct[unit].add(other)

    @functools.cache
    def needs(unit: int) -> set[int]:
        return direct[unit].union(*map(needs, direct[unit]))

    pairs = [(unit, other) for unit in sorted(direct) for other in sorted(needs(unit))]
    return np.array(pairs, np.int64).reshape(-1, 2)


def units_of(matrix: Matrix, options: Options, focus: Array) -> Units:
    """Group a design's columns into what is selected as a whole, with the hierarchy among them."""
    whole = matrix.curved | (options.select == "terms")  # a curve's columns mean nothing apart
    labels = np.where(whole, np.array(matrix.terms, object), np.array(matrix.names, object))
    slopes = np.flatnonzero(np.arange(len(labels)) != matrix.intercept)
    owner = np.full(len(labels), -1)
    owner[slopes], names = pd.factorize(labels[slopes])
    first = slopes[np.unique(owner[slopes], return_index=True)[1]]
    needs = _needs(matrix, first, options.hierarchy)
    kept = focus.copy()
    kept[[j for name in options.keep for j in matrix.columns_of(name, "keep")]] = True
    forced = np.isin(np.arange(len(names)), owner[kept])
    forced[needs[forced[needs[:, 0]], 1]] = True
    return Units(tuple(names), owner, needs, forced)
