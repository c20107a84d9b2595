"""A saved file: a zip archive of manifest.json and of arrays in NumPy's .npy format."""

from __future__ import annotations

import functools
import json
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis.analysis import Analysis
from .._analysis.fit import Fit
from .._shared.errors import InputError, listing, warn
from .._shared.files import as_path, replacing
from .._shared.numeric import Array
from .._version import __version__
from .codec import Encoder, decode
from .migrations import completed, upgrade, with_tails

FORMAT_VERSION = 6
_SPARSE = 0.6  # an array that is less full is deflated; half the pooled draws are mostly 0


def write(path: Any, res: Fit) -> None:
    """Save a fit's analysis and its subset."""
    target, analysis, taus = as_path(path), res.analysis, res.taus
    draws = analysis.draws.without_code(taus)
    if draws is not analysis.draws:
        warn(
            "The draws rest on a Python object, which a file cannot hold. Their values at tau = "
            f"{listing(taus)} are saved, so the loaded results cannot decide at other levels."
        )
    encode = Encoder()
    manifest: dict[str, Any] = {
        "format": "bqrss",
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "analysis": encode(_without_first(replace(analysis, draws=draws))),
        "columns": encode(res.columns),
        "searched": res.searched,
    }
    manifest["shapes"] = [values.shape for values in encode.arrays]
    with replacing(target) as file, zipfile.ZipFile(file, "w", compresslevel=1) as archive:
        archive.writestr("manifest.json", json.dumps(manifest))
        for place, values in enumerate(encode.arrays):
            filled = np.count_nonzero(values) if values.dtype.kind in "bf" else values.size
            sparse = filled < _SPARSE * values.size
            archive.compression = zipfile.ZIP_DEFLATED if sparse else zipfile.ZIP_STORED
            with archive.open(f"{place}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)


def _without_first(analysis: Analysis) -> Analysis:
    """Leave out the statistics of selecting draws that are the first of the estimates' own."""
    selecting = analysis.draws.selecting
    if selecting is None or selecting.source is not analysis.draws.source:
        return analysis
    decisions = tuple(replace(each, selecting=None) for each in analysis.decisions)
    return replace(analysis, decisions=decisions)


def _with_first(analysis: Analysis) -> Analysis:
    """Work those out again."""
    selecting = analysis.draws.selecting
    if selecting is None or analysis.decisions[0].selecting or analysis.roles:
        return analysis
    decisions = tuple(
        replace(each, selecting=each.moments.of_first(*selecting.counts))
        for each in analysis.decisions
    )
    return replace(analysis, decisions=decisions)


def read(path: Any) -> tuple[Analysis, Array | None, bool]:
    """Return the arguments of the actions that were written."""
    source = as_path(path)
    if not source.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    with open(source, "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["format"] != "bqrss":
                raise ValueError("its manifest is another program's")
            if manifest["version"] <= FORMAT_VERSION:

                @functools.cache
                def array(place: int) -> Array:
                    with archive.open(f"{place}.npy") as member:
                        values = np.lib.format.read_array(member, allow_pickle=False)
                    if "shapes" in manifest and list(values.shape) != manifest["shapes"][place]:
                        raise ValueError(f"array {place} has the shape {values.shape}")
                    return values

                analysis = decode(upgrade(manifest["analysis"], manifest["version"]), array)
                if not isinstance(analysis, Analysis):
                    raise ValueError("it holds no analysis")
                columns = decode(manifest["columns"], array)
                analysis = with_tails(_with_first(completed(analysis)), manifest["version"])
                return analysis, columns, manifest.get("searched", False)
        except MemoryError:
            raise
        except Exception as error:  # damage surfaces as nearly any error of zipfile, json or NumPy
            raise InputError(
                f"{path} is truncated or damaged, or is not a bqrss file ({error}). Copy it again, "
                "or save the results anew."
            ) from None
    raise InputError(
        f"{path} has format version {manifest['version']}, which is newer than this bqrss reads "
        f"(up to {FORMAT_VERSION}). Upgrade bqrss to {manifest.get('written_by')} or later."
    )
