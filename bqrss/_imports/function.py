"""Draws that a user's function gives for any level."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from .._design.design import Design
from .._posterior.fields import Field
from .._posterior.sources import PerLevel, Source
from .._shared.errors import InputError
from .._shared.expansion import Expansion
from . import intake


@dataclass(frozen=True)
class Function(Source):
    """The user's function of tau, called for one level at a time and never kept."""

    function: Callable[[float], Any]
    count: int = 0
    design: Design | None = None

    def __len__(self) -> int:
        return self.count

    def field(self, tau: float) -> Field:
        """Call the function, and check what it gives."""
        field = intake.stored(f"f({tau:g})", self.function(tau))[0]
        if self.count and len(field) != self.count:
            raise InputError(
                f"f({tau:g}) gives {len(field)} draws, and other levels gave {self.count}. It must "
                "give the same draws at every level."
            )
        return field if self.design is None else field.bind(self.design)

    def bind(self, design: Design, taus: Sequence[float]) -> Function:
        """Match the draws with a design's rows."""
        return Function(
            self.function, len(Function(self.function, 0, design).field(taus[0])), design
        )

    def parts(self, taus: Sequence[float]) -> dict[str, Field]:
        """Return the field of the first level, by role."""
        return {f"tau={taus[0]:g}": self.field(taus[0])}

    def without_code(self, taus: Sequence[float]) -> PerLevel:
        """Return the function's values at these levels."""
        return PerLevel(tuple(taus), tuple(self.field(tau) for tau in taus))

    def expansions(self, taus: Sequence[float]) -> Iterator[Expansion]:
        """Yield the quantiles of each level by itself."""
        for tau in taus:
            yield from self.without_code([tau]).expansions([tau])
