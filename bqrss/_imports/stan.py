"""The CSV files of CmdStan ("#  num_warmup = 1000 (Default)") and rstan ("# warmup=1000")."""

from __future__ import annotations

import glob
import math
import os
import re
from typing import Any

import numpy as np

from .._shared.errors import InputError, listing
from . import delimited, table
from .variables import Variables


def _warmup_rows(sheet: delimited.Sheet) -> int:
    """Return how many first rows are no draws, checking the rest against the header's settings."""
    settings: dict[str, str] = {}
    for line in sheet.comments.values():
        if match := re.match(r"\W*(\w+)\s*=\s*([^\s,;\"]+)", line):
            settings.setdefault(match[1], match[2].lower())
    method = settings.get("method", "sample")
    if method == "variational" or (settings and "log_g__" in sheet.cells):
        return 1  # the approximation's mean
    if method in ("generate_quantities", "pathfinder", "laplace"):
        return 0
    if method not in ("sample", "sampling") or not settings:
        raise InputError(
            f"{sheet.path} must hold Stan's draws from a posterior, but its comments "
            + (
                f"say method = {method}."
                if settings
                else "have no settings. Use from_csv for a table."
            )
        )
    try:
        thin = int(settings.get("thin", 1))
        warmup = int(settings.get("num_warmup") or settings["warmup"])
        samples = int(settings.get("num_samples") or int(settings["iter"]) - warmup)
    except (KeyError, ValueError):
        raise InputError(
            f"{sheet.path} does not state its numbers of warm-up and sampling iterations, so the "
            "two cannot be told apart. Use Stan's own file, or from_csv for a table of draws."
        ) from None
    saved = (
        settings.get("save_warmup") in ("1", "true") and settings.get("algorithm") != "fixed_param"
    )
    skip, expected = math.ceil(warmup / thin) if saved else 0, math.ceil(samples / thin)
    if len(sheet.cells) != skip + expected:
        raise InputError(
            f"{sheet.path} must have {skip} warm-up rows and {expected} draws by its own header, "
            f"but has {len(sheet.cells)} rows. The run may have been cut short; sample again."
        )
    return skip


def read(paths: Any, sep: str | None, decimal: str | None, encoding: str | None) -> Variables:
    """Return the variables of one file for each chain."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths] if os.path.exists(paths) else sorted(glob.glob(os.fspath(paths))) or [paths]
    sheets = [delimited.read(path, sep, decimal, encoding) for path in paths]
    if not sheets or len({os.path.realpath(sheet.path) for sheet in sheets}) < len(sheets):
        raise InputError("paths must name one file for each chain, and each file once.")
    skips = [_warmup_rows(sheet) for sheet in sheets]
    lengths = [len(sheet.cells) - skip for sheet, skip in zip(sheets, skips, strict=True)]
    if len(set(lengths)) > 1:
        raise InputError(f"The chains must be equally long, but have {listing(lengths)} draws.")
    for sheet in sheets[1:]:
        if differing := set(sheet.cells) ^ set(sheets[0].cells):
            raise InputError(
                f"{sheet.path} and {sheets[0].path} must come from one model, but only one of them "
                f"has {listing(sorted(differing))}."
            )

    def column(name: str) -> Any:
        return np.concatenate([sheet.numbers(name)[-lengths[0] :] for sheet in sheets])

    return table.variables("Stan", sheets[0].cells, column, len(sheets))
