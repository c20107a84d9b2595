"""The options of the decision analysis, checked before any sampling."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _arguments as check
from .._decision.search import Units
from .._design.design import Matrix
from .._errors import InputError, listing

_MOST_SUBSETS = 100_000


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
    noisy: bool = False  # whether a level was given with rounding noise, as from np.arange

    @classmethod
    def checked(cls, tau: Any, **given: Any) -> Options:
        """Return the options, or name the first that is wrong."""
        asked = check.one_or_many(tau)
        taus, eta = check.levels(asked), given["eta"]
        if (
            isinstance(eta, bool)
            or not isinstance(eta, numbers.Real)
            or not 0 <= float(eta) < math.inf
        ):
            raise InputError(f"eta must be a margin in percent, 0 or more; got {eta!r}.")
        if check.count("n_best", given["n_best"], 1) > _MOST_SUBSETS:
            raise InputError(f"n_best must be at most {_MOST_SUBSETS:,}; got {given['n_best']:,}.")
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
            noisy=any(float(a) != b for a, b in zip(asked, taus, strict=True)),
        )

    @property
    def density(self) -> bool:
        """Whether the rows of an LL-LS fit are weighted by 1 / scale."""
        return self.loss == "density" or (self.loss == "auto" and self.safeguards)

    def arguments(self) -> dict[str, Any]:
        """Return these options as fit() takes them, without the levels."""
        found = {name: value for name, value in vars(self).items() if name not in ("taus", "noisy")}
        for name in ("eps", "anchor"):
            by_level = dict(zip(self.taus, found[name], strict=True))
            found[name] = by_level if len(set(found[name])) > 1 else found[name][0]
        return found


def _by_level(
    name: str, value: Any, taus: tuple[float, ...], valid: Callable[[str, Any], Any]
) -> tuple[Any, ...]:
    if not isinstance(value, Mapping):
        return tuple(valid(name, value(tau) if callable(value) else value) for tau in taus)
    given = {check.level(tau): each for tau, each in value.items()}
    if missing := [tau for tau in taus if tau not in given]:
        raise InputError(
            f"{name} has no value for tau = {listing(missing)}. Give one for each level."
        )
    return tuple(valid(name, given[tau]) for tau in taus)


def units_of(matrix: Matrix, options: Options) -> Units:
    """Group a design's columns into what is selected as a whole, with the hierarchy among them."""
    labels = np.array(matrix.terms if options.select == "terms" else matrix.names, object)
    names = tuple(dict.fromkeys(label for j, label in enumerate(labels) if j != matrix.intercept))
    columns = np.array([labels == name for name in names], bool).reshape(len(names), len(labels))
    if matrix.intercept is not None:
        columns[:, matrix.intercept] = False
    first = columns.argmax(axis=1)
    needs = np.zeros((len(names), len(names)), bool)
    terms = np.array([matrix.terms[j] for j in first], object)
    for unit, term in enumerate(terms if options.hierarchy else []):
        if len(matrix.factors[term]) < 2:
            continue
        active = matrix.x[:, first[unit]] != 0
        for lower, factors in matrix.factors.items():
            if set(factors) < set(matrix.factors[term]):
                # Among single columns, g[T.b]:x needs g[T.b], which is nonzero wherever it is.
                below = np.flatnonzero(terms == lower)
                matching = [b for b in below if (matrix.x[active, first[b]] != 0).all()]
                needs[unit, matching or below] = True
    for _ in range(max(map(len, matrix.factors.values())) - 2):
        needs |= needs.astype(np.float32) @ needs > 0
    kept = [j for name in options.keep for j in matrix.columns_of(name, "keep")]
    forced: Any = columns[:, kept].any(axis=1)
    return Units(names, columns, needs, forced | needs[forced].any(axis=0))
