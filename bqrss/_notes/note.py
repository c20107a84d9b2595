"""One note of a fit."""

from __future__ import annotations

from typing import NamedTuple

from .._shared.errors import BqrssWarning


class Note(NamedTuple):
    """A note, and the class of warning to give with it, if any.

    Warnings and footnotes stand under every table, and other notes under the summary alone.
    """

    text: str
    warning: type[BqrssWarning] | None = None
    footnote: bool = False
