"""What the data cannot say at a level, whatever its draws are."""

from __future__ import annotations

from dataclasses import dataclass

from .._shared.numeric import Array


@dataclass(frozen=True)
class Limits:
    """The marks of the columns that the data do not bound, and any reason to withhold the level.

    The reason is a clause that can follow "since".
    """

    unbounded: Array
    withheld: str = ""

    @property
    def whole(self) -> bool:
        """Whether the level is shown, and all of its line is bounded."""
        return not (self.withheld or self.unbounded.any())
