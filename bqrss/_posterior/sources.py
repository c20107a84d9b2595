"""The three ways in which draws give conditional quantiles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.design import Design
from .._errors import InputError, listing, warn
from .._expansion import Expansion
from .._numeric import Array
from . import intake
from .coefficients import Coefficients
from .discrepancy import Discrepancy
from .fields import Linear, Stored
from .noise import Noise

Field = Linear | Stored | Coefficients


@dataclass(frozen=True)
class LocationScale:
    """Q = location + scale * F^-1(tau), and perhaps a discrepancy."""

    location: Field
    scale: Field
    noise: Noise
    discrepancy: Discrepancy | None = None

    def __len__(self) -> int:
        return len(self.location)

    def bind(self, design: Design, taus: Sequence[float]) -> LocationScale:
        """Match the draws with a design's rows."""
        return replace(self, location=self.location.bind(design), scale=self.scale.bind(design))

    def parts(self, taus: Sequence[float]) -> dict[str, Field]:
        """Return the fields, by role."""
        return {"location": self.location, "scale": self.scale}

    def expansion(self, taus: Sequence[float]) -> Expansion:
        """Return the quantiles at these levels, in terms of the location and the scale."""
        mix, extra = np.ones((len(taus), 2, len(self))), self.discrepancy
        shift = np.zeros((len(taus), len(self), extra.x.shape[1] + 2 if extra else 0))
        for k, tau in enumerate(taus):
            mix[k, 1] = self.noise.ppf(tau)
            if extra:
                # The model's draws close in on their mean as the correction's noise takes over.
                kept = np.sqrt(1 - extra.at(tau).share)
                shift[k, :, :2] = (1 - kept) * mix[k].mean(axis=1)
                shift[k, :, 2:] = extra.draws(tau, len(self))
                mix[k] *= kept

        def read(rows: Any) -> tuple[list[Array], Array]:
            location, scale = self.location.block(rows), self.scale.block(rows)
            parts = [location, scale if scale.shape == location.shape else scale + 0 * location]
            if extra is None:
                return parts, np.empty((location.shape[1], 0))
            return parts, np.column_stack(
                [extra.location[rows], extra.scale[rows], extra.basis[rows]]
            )

        return Expansion(read, mix, shift)


@dataclass(frozen=True)
class PerLevel:
    """Separate draws for each of a few levels."""

    taus: tuple[float, ...]
    fields: tuple[Field, ...]

    def __post_init__(self) -> None:
        intake.same_count(self.parts(self.taus))

    def __len__(self) -> int:
        return len(self.fields[0])

    def _pick(self, taus: Sequence[float]) -> list[Field]:
        if missing := [tau for tau in taus if tau not in self.taus]:
            raise InputError(
                f"These draws were made for tau = {listing(self.taus)}, and say nothing about "
                f"{listing(missing)}. Ask for those levels, or make draws for the others."
            )
        return [self.fields[self.taus.index(tau)] for tau in taus]

    def bind(self, design: Design, taus: Sequence[float]) -> PerLevel:
        """Match the draws with a design's rows."""
        self._pick(taus)
        return PerLevel(self.taus, tuple(field.bind(design) for field in self.fields))

    def parts(self, taus: Sequence[float]) -> dict[str, Field]:
        """Return the fields of these levels, by role."""
        return {f"tau={tau:g}": part for tau, part in zip(taus, self._pick(taus), strict=True)}

    def expansion(self, taus: Sequence[float]) -> Expansion:
        """Return the quantiles at one level."""
        (field,) = self._pick(taus)

        def read(rows: Any) -> tuple[list[Array], Array]:
            values = field.block(rows)
            return [values], np.empty((values.shape[1], 0))

        return Expansion(read, np.ones((1, 1, len(field))), np.empty((1, len(field), 0)))


@dataclass(frozen=True)
class Function:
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

    def at(self, taus: Sequence[float]) -> PerLevel:
        """Return the function's values at these levels."""
        return PerLevel(tuple(taus), tuple(self.field(tau) for tau in taus))

    def expansion(self, taus: Sequence[float]) -> Expansion:
        """Return the quantiles at one level."""
        return self.at(taus).expansion(taus)


Source = LocationScale | PerLevel | Function


def warn_if_predictive(source: Source, design: Design, taus: Sequence[float]) -> None:
    """Warn about imported draws that behave like simulated responses.

    Those scatter as widely as the residuals, and independently from row to row. A posterior of a
    smooth function does neither.
    """
    rows = np.unique(np.linspace(0, len(design.y) - 1, 60).astype(int))
    role, part = next(iter(source.parts(taus).items()))
    values = part.block(rows)
    spread = values.std(axis=0)
    if len(rows) < 20 or not (spread > 0).all():
        return
    shared = np.corrcoef(values.T)[np.triu_indices(len(rows), 1)]
    wide = np.mean(spread**2) > 0.5 * np.var(design.y[rows] - values.mean(axis=0))
    if wide and np.mean(shared**2) < 1.3 / len(values) + 0.02:
        warn(
            f"The draws for {role} scatter like simulated responses, not like a fitted function. "
            + intake.PREDICTIVE
        )
