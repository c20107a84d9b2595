"""What the built-in models share."""

from __future__ import annotations

import abc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .._arguments import count
from .._design.design import Design, Matrix
from .._runtime import Runtime
from .draws import Draws


@dataclass(frozen=True, kw_only=True, repr=False)
class BuiltIn(abc.ABC):
    """A model that bqrss samples with emcee."""

    draws: int | None = None
    warmup: int | None = None
    chains: int = 4
    moves: Any = field(default=None, metadata={"saved": False})

    def __post_init__(self) -> None:
        count("chains", self.chains, 1)
        if self.draws is not None:
            count("draws", self.draws, max(8, -(-20 // self.chains)))
        if self.warmup is not None:
            count("warmup", self.warmup, 0)

    def __repr__(self) -> str:
        given = [f for f in fields(self) if getattr(self, f.name) != f.default]
        arguments = ", ".join(f"{f.name}={getattr(self, f.name)!r}" for f in given)
        return f"{type(self).__name__}({arguments})"

    def _formulas(self) -> dict[str, str]:
        """Return the model's own formulas, by role."""
        return {}

    @abc.abstractmethod
    def _sample(
        self,
        design: Design,
        matrices: Mapping[str, Matrix],
        taus: Sequence[float],
        safeguards: bool,
        rng: np.random.Generator,
        runtime: Runtime,
    ) -> Draws:
        """Return the posterior, given the matrices of its own formulas."""
