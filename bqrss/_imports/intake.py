"""Checking arrays of draws as they come in."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from .._design.columns import as_frame, has_names, numbers
from .._posterior.fields import Stored
from .._shared.arguments import count as whole
from .._shared.errors import InputError, InputTypeError, listing
from .._shared.numeric import Array
from .coefficients import Coefficients

FEWEST_DRAWS = 20  # a probability of 0.05 cannot be told from 0 with fewer

PREDICTIVE = (
    "Posterior predictive draws alone do not give the posterior of a quantile: each holds one "
    "simulated response, with the noise and the uncertainty about the parameters mixed together. "
    "Pass the model's location and scale, or its conditional quantiles, for each draw."
)


def _array(name: str, values: Any) -> Array:
    dims = set(getattr(values, "dims", ()))
    if has_names(values):
        values = as_frame(values, name)
    elif not {"chain", "draw"} <= dims and dims & {"sample", "draw"}:
        values = values.transpose(*dims & {"sample", "draw"}, ...).values
    elif {"chain", "draw"} <= dims:
        values = values.transpose("chain", "draw", ...)
        values = values.values.reshape(*values.shape[:2], -1)
    plain = isinstance(values, np.ndarray) and not isinstance(values, np.ma.MaskedArray)
    if plain and values.dtype.kind == "f":
        return values if isinstance(values, np.memmap) else np.asarray(values)
    if values is None:
        raise InputTypeError(f"{name} must be an array of draws; got None.")
    return numbers(values, name)


def _flat(name: str, values: Any, shape: str) -> tuple[Array, int | None]:
    """Return draws as two dimensions, and the number of chains if the array showed it."""
    array = _array(name, values)
    if array.ndim not in (1, 2, 3) or array.size == 0:
        raise InputError(f"{name} must have shape {shape}; got shape {array.shape}.")
    if array.ndim == 3:
        return array.reshape(-1, array.shape[2]), len(array)
    return array.reshape(len(array), -1), None


def stored(name: str, values: Any, *, scale_link: str | None = None) -> tuple[Stored, int | None]:
    """Take per-row draws, without copying a float array. A scale is given with its link."""
    array, chains = _flat(name, values, "(draw, row) or (chain, draw, row)")
    if scale_link is None and array.shape[1] == 1:
        raise InputError(
            f"{name} must have a row for each draw and a column for each row of the data; got "
            f"shape {np.shape(values)}."
        )
    labels = values.columns if isinstance(values, pd.DataFrame) else None
    return Stored(
        name, array, scale_link is not None, scale_link or "identity", None, labels
    ), chains


def _coordinate(values: Any) -> Any:
    """Return the text labels of an xarray's one dimension beside its draws, if it has them."""
    rest = [dim for dim in getattr(values, "dims", ()) if dim not in ("chain", "draw", "sample")]
    return (
        values[rest[0]].values if len(rest) == 1 and values[rest[0]].dtype.kind in "OUT" else None
    )


def coefficients(name: str, values: Any) -> tuple[Coefficients, int | None]:
    """Take draws of coefficients: by name if they have names, else in the design's order."""
    array, chains = _flat(name, values, "(draw, column) or (chain, draw, column)")
    names = as_frame(values).columns if has_names(values) else _coordinate(values)
    named = names is not None
    labels = tuple(map(str, range(array.shape[1]) if names is None else names))
    return Coefficients(name, np.array(array, float), labels, ordered=not named), chains


def same_count(parts: Mapping[str, Sized]) -> None:
    """Refuse unequal numbers of draws, or too few."""
    counts = {name: len(part) for name, part in parts.items()}
    if len(set(counts.values())) > 1:
        raise InputError(
            f"The numbers of draws differ: {listing(f'{n} has {c}' for n, c in counts.items())}. "
            "Rows are draws, so check for a transposed array, and for burn-in that one of them "
            "still holds. Nothing is trimmed for you."
        )
    if (count := min(counts.values())) < FEWEST_DRAWS:
        raise InputError(
            f"There are too few draws: got {count}, and at least {FEWEST_DRAWS} are needed (1,000 "
            "or more are advisable). Rows are draws, so check for a transposed array."
        )


def chain_count(given: int | None, shown: list[int | None], draws: int) -> int:
    """Settle the number of chains from the user's word and the arrays' shapes."""
    stated = None if given is None else whole("chains", given, 1)
    counts = {count for count in (stated, *shown) if count is not None} or {1}
    chains = counts.pop()
    if counts or draws % chains or draws // chains < 4:
        raise InputError(
            f"{draws} draws do not make {listing(sorted({chains, *counts}))} chains of equal "
            "length, with at least 4 draws each. Check chains= and the arrays' shapes."
        )
    return chains
