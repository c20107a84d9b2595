"""The package's errors and warnings, and the helpers that word them."""

from __future__ import annotations

import contextlib
import difflib
import importlib
import os
import sys
import warnings
from collections import ChainMap
from collections.abc import Iterable, Mapping
from types import FrameType, ModuleType
from typing import Any


class BqrssError(Exception):
    """Base of every error that bqrss raises on purpose."""


class InputError(BqrssError, ValueError):
    """Data, draws, a file or an option cannot be used."""


class InputTypeError(BqrssError, TypeError):
    """An argument has the wrong type, or is unknown."""


class UnavailableError(InputError, AttributeError):
    """These results have no such figure, as a selected subset has no p-values."""


class MissingDependencyError(InputError, ImportError):
    """An optional package is needed and is not installed."""


class BqrssWarning(UserWarning):
    """Base of every warning that bqrss gives."""


class ConvergenceWarning(BqrssWarning):
    """The chains have not shown that they converged."""


class CalibrationWarning(BqrssWarning):
    """A fitted line does not have its share of the responses under it."""


def _caller() -> tuple[FrameType, int]:
    """Return the first frame outside the package, and how many frames up it is."""
    ours = os.path.dirname(os.path.dirname(__file__)) + os.sep, contextlib.__file__
    frame, depth = sys._getframe(), 0
    while frame.f_back is not None and frame.f_code.co_filename.startswith(ours):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def caller_namespace() -> Mapping[str, Any]:
    """Return the names that the user's code sees, for formulas that use its functions."""
    frame = _caller()[0]
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def warn(message: str, category: type[BqrssWarning] = BqrssWarning) -> None:
    """Warn, pointing at the user's line."""
    warnings.warn(message, category, stacklevel=_caller()[1])


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    words = [f"{item:g}" if isinstance(item, float) else str(item) for item in items]
    rest = f", ... ({len(words)} in all)" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def nearest(name: str, known: Iterable[object]) -> str:
    """Return a sentence with the names that a misspelt one may stand for."""
    by_lower = {str(item).lower(): str(item) for item in known}
    close = difflib.get_close_matches(name.lower(), by_lower, n=3)
    if close:
        return "Did you mean " + " or ".join(repr(by_lower[item]) for item in close) + "?"
    return f"The choices are: {listing(by_lower.values(), 30)}."


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"This needs {module}, which could not be imported ({error}). Install bqrss with "
            f"its '{extra}' or 'all' extra: pip install \".[{extra}]\" in a copy of the source."
        ) from error
