"""Checks of arguments that several layers share."""

from __future__ import annotations

import functools
import inspect
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .errors import InputError, InputTypeError, listing, nearest

DEFAULT_TAUS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
MOST_TAUS = 1000
MOST_DIGITS = 15  # all that a float has

_P = ParamSpec("_P")
_R = TypeVar("_R")


def strict(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Answer an unknown keyword with a package error that offers the nearest ones."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        for name in kwargs:
            if name not in known:
                owner = function.__qualname__.removesuffix(".__init__")
                raise InputTypeError(f"{owner}() has no argument {name!r}. {nearest(name, known)}")
        return function(*args, **kwargs)

    return checked


def strict_class(cls: type[_R]) -> type[_R]:
    """Apply `strict` to a dataclass's constructor."""
    cls.__init__ = strict(cls.__init__)  # type: ignore[method-assign]
    return cls


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    """Return `value` if it is one of the allowed words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {listing(map(repr, allowed))}; got {value!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def count(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return `value` if it is a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} must be at most {most:,}; got {int(value):,}. Ask for fewer.")
    return int(value)


def fraction(name: str, value: Any) -> float:
    """Return `value` if it lies strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(f"{name} must be a number between 0 and 1; got {value!r}.")
    number = float(value)
    if not 0 < number < 1:
        hint = f" For {number:g}%, write {number / 100:g}." if 1 < number < 100 else ""
        raise InputError(f"{name} must lie strictly between 0 and 1; got {number:g}.{hint}")
    return number


def level(value: Any) -> float:
    """Return a quantile level without rounding noise, so that 0.1 + 0.2 and 0.3 are the same."""
    tau = fraction("tau", float(str(value)) if isinstance(value, np.float32) else value)
    return fraction("tau", round(tau, 10)) if abs(round(tau, 10) - tau) < 1e-14 else tau


def one_or_many(given: Any) -> list[Any]:
    """Return a value, or the values in any collection, as a list."""
    if isinstance(given, np.ndarray):
        return list(given.ravel())
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def levels(tau: Any) -> tuple[float, ...]:
    """Return one quantile level or many as a tuple, in the order given."""
    taus = tuple(map(level, one_or_many(tau)))
    if not taus:
        raise InputError("tau is empty. Give one level or several, such as [0.1, 0.5, 0.9].")
    if len(taus) > MOST_TAUS:
        raise InputError(
            f"tau may have at most {MOST_TAUS:,} levels; got {len(taus):,}. Use fewer."
        )
    if len(set(taus)) < len(taus):
        raise InputError(f"tau repeats a level: {listing(taus)}. Give each one once.")
    return taus


def names(name: str, value: Any) -> tuple[str, ...]:
    """Return one name or many as a tuple. A whole number is the name of a column so labelled."""
    items = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    items = tuple(str(item) if type(item) in (int, np.int64) else item for item in items)
    if not all(isinstance(item, str) for item in items):
        raise InputTypeError(f"{name} must be a name or a list of names; got {value!r}.")
    return items


def as_seed(seed: Any) -> int:
    """Return the seed as a number that the results can record."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**32))
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputTypeError(
            f"seed must be a whole number, 0 or more, or a NumPy Generator; got {seed!r}."
        )
    return int(seed)
