"""ArviZ's InferenceData (0.x) and DataTree (1.x), and their netCDF files."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from .._errors import InputError, InputTypeError, listing, require
from .._numeric import Array
from .intake import PREDICTIVE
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


def read(source: Any, group: str) -> Variables:
    """Return the variables in one group."""
    if "predictive" in group:
        raise InputError(PREDICTIVE)
    predictive = _group(source, "posterior_predictive")
    data = _group(source, group)
    if data is None and "draw" in getattr(source, "dims", ()) and hasattr(source, "data_vars"):
        data = source
    if data is None and predictive is not None:
        raise InputError(f"The draws have no group {group!r}. {PREDICTIVE}")
    if data is None:
        raise InputTypeError(
            f"Expected ArviZ data with a group {group!r}, or the path of such a file; got "
            f"{source if isinstance(source, str | os.PathLike) else type(source).__name__}."
        )

    def fetch(name: str) -> tuple[Array, list[str] | None]:
        if name not in data.data_vars:
            raise InputError(f"Name the whole variable, not {name!r}: {listing(data.data_vars)}.")
        variable = data[name]
        leading = [dim for dim in ("chain", "draw") if dim in variable.dims]
        rest = [dim for dim in variable.dims if dim not in leading and variable.sizes[dim] > 1]
        if "draw" not in leading or len(rest) > 1 or variable.dtype.kind not in "fiu":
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
