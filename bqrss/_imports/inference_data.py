"""ArviZ's InferenceData (0.x) and DataTree (1.x), and their netCDF files."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._design.columns import numbers
from .._shared.errors import InputError, InputTypeError, listing, require
from .._shared.numeric import Array
from .intake import FEWEST_DRAWS, PREDICTIVE
from .variables import Variables


def _group(source: Any, group: str) -> Any:
    """Return a group of an object or a file, or None if there is none."""
    if isinstance(source, str | os.PathLike):
        xarray = require("xarray", "arviz")
        require("h5netcdf", "arviz")
        try:
            xarray.open_dataset(source, engine="h5netcdf").close()
        except (OSError, ValueError) as error:
            raise InputError(f"{source} cannot be read as a netCDF file: {error}") from None
        try:
            return xarray.load_dataset(source, group=group, engine="h5netcdf")
        except (OSError, KeyError):
            return None
    try:
        found = source[group]
    except (KeyError, TypeError, IndexError):
        return None
    return found if hasattr(found, "data_vars") else None


def _from_arrays(arrays: Mapping[str, Any]) -> Variables:
    """Read a dict of arrays shaped (draw, ...), or (chain, draw, ...) if too short for that."""
    values = {str(name): numbers(each, str(name)) for name, each in arrays.items()}
    leading = {each.shape[:2] for each in values.values()}
    chained = len(leading) == 1 and len(min(leading)) == 2 and min(leading)[0] < FEWEST_DRAWS

    def fetch(name: str) -> tuple[Array, None]:
        if name not in values:
            raise InputError(f"Name the whole variable, not {name!r}: {listing(values)}.")
        array = values[name]
        array = array.reshape(-1, *array.shape[2:]) if chained else np.atleast_1d(array)
        if sum(size > 1 for size in array.shape[1:]) > 1:
            raise InputError(
                f"{name!r} must have at most one dimension beside its draws; got shape "
                f"{values[name].shape}."
            )
        return array.reshape(len(array), -1), None

    return Variables("arrays", list(values), fetch, min(leading)[0] if chained else 1)


def _unstacked(data: Any) -> Any:
    """Undo arviz.extract. If it kept only some of the draws, they make one chain."""
    if "chain" in data.coords and "draw" in data.coords:
        if data.sizes["sample"] == len(set(data["chain"].values)) * len(set(data["draw"].values)):
            return data.unstack("sample")
        data = data.reset_index("sample", drop=True)
    return data.rename(sample="draw")


def _dataset(source: Any, group: str, predictive: Any) -> Any:
    data = _group(source, group)
    if data is None and hasattr(source, "data_vars") and {"draw", "sample"} & set(source.dims):
        data = _unstacked(source) if "sample" in source.dims else source
    if data is None and predictive is not None:
        raise InputError(f"The draws have no group {group!r}. {PREDICTIVE}")
    if data is None:
        given = source if isinstance(source, str | os.PathLike) else type(source).__name__
        raise InputTypeError(
            f"Expected ArviZ data with a group {group!r}, the path of such a file, or a dict of "
            f"arrays; got {given}."
        )
    return data


def read(source: Any, group: str) -> Variables:
    """Return the variables in one group."""
    if "predictive" in group:
        raise InputError(PREDICTIVE)
    if isinstance(source, dict) and isinstance(source.get(group), dict):
        source = source[group]
    if (
        isinstance(source, dict)
        and source
        and not any(hasattr(v, "data_vars") for v in source.values())
    ):
        if not all(hasattr(each, "dims") for each in source.values()):
            return _from_arrays(source)
        source = require("xarray", "arviz").Dataset(source)
    predictive = _group(source, "posterior_predictive")
    data = _dataset(source, group, predictive)

    def fetch(name: str) -> tuple[Array, list[str] | None]:
        if name not in data.data_vars:
            raise InputError(f"Name the whole variable, not {name!r}: {listing(data.data_vars)}.")
        variable = data[name]
        leading = [dim for dim in ("chain", "draw") if dim in variable.dims]
        rest = sorted(set(variable.dims) - set(leading), key=lambda dim: -variable.sizes[dim])
        matrix = len(rest) > 1 and variable.sizes[rest[1]] > 1
        if "draw" not in leading or matrix or variable.dtype.kind not in "fiu":
            raise InputError(
                f"{name!r} must hold numbers with dimensions (chain, draw) and at most one more; "
                f"got {dict(variable.sizes)} of type {variable.dtype}."
            )
        values = np.asarray(variable.transpose(*leading, ...).values)
        values = values.reshape(-1, variable.sizes[rest[0]] if rest else 1)
        elements: Any = variable[rest[0]].values.tolist() if rest else [None]
        return values, elements if isinstance(elements[0], str) else None

    held = () if predictive is None else tuple(map(str, predictive.data_vars))
    return Variables(
        "ArviZ", list(map(str, data.data_vars)), fetch, data.sizes.get("chain", 1), held
    )
