"""The ways in which draws give conditional quantiles."""

from __future__ import annotations

import abc
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._design.design import Design
from .._shared import memo
from .._shared.errors import InputError, listing
from .._shared.expansion import Expansion, Slopes
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from .fields import Field, Linear, Stored
from .limits import Limits
from .noise import Noise, Scipy
from .tangent import Tangent


class Source(abc.ABC):
    """Draws from which each row's quantiles follow. A subclass says what more it can do."""

    @property
    def only_levels(self) -> tuple[float, ...] | None:
        """The only levels that the draws speak of, or None if they give any."""
        return None

    @property
    def location_scale(self) -> LocationScale | None:
        """The draws as a location, a scale and a distribution of the errors, if they have those."""
        return None

    @property
    def copies(self) -> tuple[Source, ...]:
        """The draws of each imputed copy, if any."""
        return ()

    @property
    def equations(self) -> Any:
        """The `System` of a model with instruments, whose quantiles are structural; else None."""
        return None

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def bind(self, design: Design, taus: Sequence[float]) -> Source:
        """Match the draws with a design's rows."""

    @abc.abstractmethod
    def parts(self, taus: Sequence[float]) -> dict[str, Field]:
        """Return the fields behind these levels, by role."""

    @abc.abstractmethod
    def expansions(self, taus: Sequence[float]) -> Iterator[Expansion]:
        """Yield the quantiles of these levels, together if they share a pass over the rows."""

    def slopes(self, x: Array, tau: float) -> Slopes | None:
        """Return the draws' own slopes in the columns of `x`, if it has any."""
        return None

    def line(self, x: Array, tau: float) -> Array | None:
        """Return draws of b as (draw, column), if the quantiles are known to be exactly x'b."""
        return None

    def limits(self, tau: float) -> Limits | None:
        """Return what the data cannot say at a level, if the draws do not show all of that."""
        return None

    def doubts(self, taus: Sequence[float]) -> tuple[Array, list[Array]] | None:
        """Return columns, and for each level the directions in them that the rows cannot check."""
        return None

    def prepare(self, taus: Sequence[float], runtime: Runtime) -> None:  # noqa: B027
        """Do on the threads what these levels will need."""

    def forget(self) -> None:  # noqa: B027
        """Free what can be worked out again, which would pile up over many imputed copies."""

    def uncorrected(self) -> Source:
        """Return the model's own quantiles."""
        return self

    def without_code(self, taus: Sequence[float]) -> Source:
        """Return a source of these levels that holds data alone, as a file can."""
        return self


class Adjustment(Protocol):
    """A change to the quantiles of a location-scale model, which rests on check-loss lines."""

    def prepare(self, taus: Sequence[float], runtime: Runtime) -> None:
        """Fit the lines that these levels need."""

    def apply(self, model: Expansion, taus: Sequence[float]) -> Expansion:
        """Return the corrected quantiles, given the model's at these levels."""

    def doubts(self, taus: Sequence[float]) -> tuple[Array, list[Array]] | None:
        """Return what `Source.doubts` does."""

    def rests_on_ties(self, tau: float) -> bool:
        """Say whether the rows show this level's check-loss line, and it runs along ties."""

    def forget(self) -> None:
        """Free what can be worked out again."""


@dataclass(frozen=True)
class PointMass:
    """A value that is the quantile of all `rows` at the levels from `lowest` to `highest`."""

    value: float
    lowest: float
    highest: float
    rows: int

    def holds(self, tau: float) -> bool:
        """Say whether a level is one of those."""
        return self.lowest <= tau <= self.highest


@dataclass(frozen=True)
class LinearQuantiles:
    """A location and a scale without a link, whose first `columns` are the design's."""

    location: Linear
    scale: Linear
    columns: int

    @cached_property
    def slopes(self) -> tuple[Array, ...]:
        """The two fields' slopes in those columns."""
        whole = self.location.slopes, self.scale.slopes
        return tuple(s if s.shape[1] == self.columns else s[:, : self.columns] for s in whole)


@dataclass(frozen=True)
class LocationScale(Source):
    """Q = location + scale * F^-1(tau), and perhaps a correction.

    With `linear_quantiles`, its fields stand for the model's own in Q. `known_scale` spares
    `mean_scale` a second pass.
    """

    location: Field
    scale: Field
    noise: Noise
    correction: Adjustment | None = None
    tangent: Tangent | None = None
    linear_quantiles: LinearQuantiles | None = None
    mass: PointMass | None = None
    known_scale: Array | None = None

    def __len__(self) -> int:
        return len(self.location)

    @property
    def location_scale(self) -> LocationScale:
        """These draws."""
        return self

    def mean_scale(self, n: int, runtime: Runtime) -> Array:
        """Return the posterior mean scale of each of the `n` rows."""
        if self.known_scale is not None:
            return self.known_scale
        return self.tangent.mean if self.tangent else self.scale.mean(n, runtime)

    def prepare(self, taus: Sequence[float], runtime: Runtime) -> None:
        """Do on the threads what these levels will need."""
        if self.correction:
            self.correction.prepare(taus, runtime)

    def doubts(self, taus: Sequence[float]) -> tuple[Array, list[Array]] | None:
        """Return those of the correction. A level in the mass has none."""
        if not (found := self.correction.doubts(taus) if self.correction else None):
            return None
        inside = (self.mass is not None and self.mass.holds(tau) for tau in taus)
        return found[0], [d[:0] if m else d for d, m in zip(found[1], inside, strict=True)]

    def forget(self) -> None:
        """Free the table of the errors' distribution, and the correction's working."""
        memo.forget(self.noise)
        if self.correction:
            self.correction.forget()

    def uncorrected(self) -> LocationScale:
        """Return the model's own quantiles."""
        return replace(self, correction=None, mass=None)

    def bind(self, design: Design, taus: Sequence[float]) -> LocationScale:
        """Match the draws with a design's rows."""
        return replace(self, location=self.location.bind(design), scale=self.scale.bind(design))

    def parts(self, taus: Sequence[float]) -> dict[str, Field]:
        """Return the fields, by role."""
        return {"location": self.location, "scale": self.scale}

    def expansions(self, taus: Sequence[float]) -> Iterator[Expansion]:
        """Yield the quantiles of all these levels at once, in terms of the location and scale."""
        mix = np.ones((len(taus), 2, len(self)))
        for k, tau in enumerate(taus):
            mix[k, 1] = self.noise.ppf(tau)

        def read(rows: Any) -> tuple[list[Array], Array]:
            fields = self.linear_quantiles or self
            location, scale = fields.location.block(rows), fields.scale.block(rows)
            if scale.shape != location.shape:
                scale = np.repeat(scale, location.shape[1], axis=1)
            return [location, scale], np.empty((location.shape[1], 0))

        model = Expansion(read, mix, np.empty((len(taus), len(self), 0)))
        if self.tangent:
            linear = functools.partial(self.tangent.expansion, self.location, self.scale, mix[:, 1])
            model = replace(model, shortcut=(self.tangent.linear, linear))
        if self.correction:
            model = self.correction.apply(model, taus)
        if self.mass:
            inside = np.array([self.mass.holds(tau) for tau in taus], float)
            values = np.broadcast_to(self.mass.value * inside[:, None, None], (*mix[:, 0].shape, 1))
            model = model.times(1 - inside).plus(np.ones((self.mass.rows, 1)), values)
        yield model

    def slopes(self, x: Array, tau: float) -> Slopes | None:
        """Return the draws' own slopes in the columns of `x`, if it has any."""
        line = self.linear_quantiles
        if line is None or not np.array_equal(line.location.x[:, : line.columns], x):
            return None
        mix = np.ones((2, len(self)))
        mix[1] = self.noise.ppf(tau)
        return Slopes(line.slopes, mix * (not (self.mass and self.mass.holds(tau))))

    def without_code(self, taus: Sequence[float]) -> Source:
        """Replace a distribution that SciPy does not name by the quantiles at these levels."""
        if not isinstance(self.noise, Scipy) or self.noise.name is not None:
            return self
        values = next(self.expansions(taus)).quantiles(slice(None))
        return PerLevel(tuple(taus), tuple(Stored("Q", q) for q in values))


@dataclass(frozen=True)
class PerLevel(Source):
    """Separate draws for each of a few levels."""

    taus: tuple[float, ...]
    fields: tuple[Field, ...]

    def __len__(self) -> int:
        return len(self.fields[0])

    @property
    def only_levels(self) -> tuple[float, ...]:
        """The levels that the draws were made for."""
        return self.taus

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

    def expansions(self, taus: Sequence[float]) -> Iterator[Expansion]:
        """Yield the quantiles of each level by itself."""
        return map(_alone, self._pick(taus))


def _alone(field: Field) -> Expansion:
    def read(rows: Any) -> tuple[list[Array], Array]:
        values = field.block(rows)
        return [values], np.empty((values.shape[1], 0))

    return Expansion(read, np.ones((1, 1, len(field))), np.empty((1, len(field), 0)))
