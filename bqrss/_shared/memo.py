"""Keeping what has been worked out, and freeing it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any


def forget(*holders: object) -> None:
    """Drop the values of their cached properties. Each is worked out again on its next use."""
    for holder in holders:
        for name, attribute in vars(type(holder)).items():
            if isinstance(attribute, cached_property):
                vars(holder).pop(name, None)


class OnDemand(Mapping):
    """Values by level that are worked out when asked for, and of which only so many are kept."""

    def __init__(self, taus: Sequence[float], value: Callable[[float], Any], kept: int) -> None:
        self._taus, self._value, self._most = taus, value, kept
        self._kept: dict[float, Any] = {}

    def __getitem__(self, tau: float) -> Any:
        if tau not in self._kept:
            if len(self._kept) == self._most:
                self._kept.clear()  # first, so that the old and the new never share the memory
            self._kept[tau] = self._value(tau)
        return self._kept[tau]

    def __iter__(self) -> Iterator[float]:
        return iter(self._taus)

    def __len__(self) -> int:
        return len(self._taus)
