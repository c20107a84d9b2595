"""Labels of quantile levels that answer to a level with or without its rounding noise."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._shared.arguments import level
from .._shared.errors import LevelError


def _plain(key: Any) -> Any:
    return level(key) if isinstance(key, float | np.floating) and 0 < key < 1 else key


class _Levels(pd.Index):
    """An index in which 0.15000000000000002, as np.arange makes it, finds 0.15."""

    def __reduce__(self) -> tuple[Any, ...]:
        return index, (self.tolist(), True)

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(_plain(key))

    def get_indexer(self, target: Any, *args: Any, **options: Any) -> Any:
        return pd.Index(self.to_numpy()).get_indexer([_plain(k) for k in target], *args, **options)

    def __contains__(self, key: Any) -> bool:
        return bool(super().__contains__(_plain(key)))


def index(taus: Sequence[float], noisy: bool) -> pd.Index:
    """Return the labels of these levels; a plain Index unless they were given with noise."""
    labels = pd.Index(np.array(taus), name="tau")
    if noisy:
        labels.__class__ = _Levels  # Index's constructor picks the class by the dtype
    return labels


def with_advice(frame: pd.DataFrame) -> pd.DataFrame:
    """Let a frame by level answer statsmodels' ``params["x"]`` and ``conf_int()[0]`` with advice.

    The lookup is replaced on this one index. A subclass would fail comparisons with plain frames.
    """
    columns = frame.columns = frame.columns.copy()

    def get_loc(key: Any, *args: Any) -> Any:
        try:
            return type(columns).get_loc(columns, key, *args)
        except KeyError:
            if not isinstance(key, str | int):
                raise
        tau = columns.get_level_values(0)[0]
        raise LevelError(
            f"{key!r} is not a column: this frame has its columns by tau. For statsmodels' shapes "
            f"take one level first, as in res.at({tau:g}).params['x']; or use .loc for a row."
        )

    vars(frame.columns)["get_loc"] = get_loc
    return frame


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


class ByLevel(dict):
    """A dict by level with the same tolerance."""

    def __missing__(self, key: Any) -> Any:
        if _plain(key) not in self:
            raise KeyError(key)
        return self[_plain(key)]
