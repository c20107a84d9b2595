"""The three ways in which draws give conditional quantiles."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._design.design import Design
from .._errors import InputError, listing, warn
from .._numeric import Array
from . import intake
from .coefficients import Coefficients
from .discrepancy import Discrepancy
from .fields import Linear, Stored
from .noise import Noise

Field = Linear | Stored | Coefficients
Reader = Callable[[Any], Iterator[Array]]
"""Takes a slice or an array of rows, and yields a new (draw, row) array for each level."""


@dataclass(frozen=True)
class LocationScale:
    """Q = location + scale * F^-1(tau), and perhaps a discrepancy."""

    location: Field
    scale: Field
    noise: Noise
    discrepancy: Discrepancy | None = None
    mean_scale: Array | None = None

    def __len__(self) -> int:
        return len(self.location)

    def bind(self, design: Design, taus: Sequence[float]) -> LocationScale:
        """Match the draws with a design's rows."""
        return replace(self, location=self.location.bind(design), scale=self.scale.bind(design))

    def parts(self, taus: Sequence[float]) -> dict[str, Field]:
        """Return the fields, by role."""
        return {"location": self.location, "scale": self.scale}

    def reader(self, taus: Sequence[float]) -> Reader:
        """Return a function that computes the location and the scale once for all levels."""
        errors = [self.noise.ppf(tau)[:, None] for tau in taus]
        extra = self.discrepancy
        shifts = [
            extra.draws(tau, len(self)) if extra and extra.at(tau).share else None for tau in taus
        ]

        def read(rows: Any) -> Iterator[Array]:
            location, scale = self.location.block(rows), self.scale.block(rows)
            for tau, error, shift in zip(taus, errors, shifts, strict=True):
                q = np.multiply(
                    scale, error, out=np.empty(np.broadcast_shapes(location.shape, scale.shape))
                )
                q += location
                if extra and shift is not None:
                    # The model's uncertainty gives way as the correction's takes over.
                    correction = extra.at(tau)
                    kept = np.sqrt(1 - correction.share)
                    q *= kept
                    q += shift @ extra.basis[rows].T
                    q += (1 - kept) * (extra.location[rows] + correction.error * extra.scale[rows])
                yield q

        return read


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

    def reader(self, taus: Sequence[float]) -> Reader:
        """Return a function that reads these levels."""
        fields = self._pick(taus)
        return lambda rows: (np.array(field.block(rows)) for field in fields)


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

    def reader(self, taus: Sequence[float]) -> Reader:
        """Return a function that reads these levels."""
        return self.at(taus).reader(taus)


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
    wide = np.mean(spread**2) > 0.8 * np.var(design.y[rows] - values.mean(axis=0))
    if wide and np.mean(shared**2) < 1.3 / len(values) + 0.002:
        warn(
            f"The draws for {role} scatter like simulated responses, not like a fitted function. "
            + intake.PREDICTIVE
        )
