"""The posteriors of imputed copies as one. Each draw speaks of the rows of its own copy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._design.design import Design
from .._shared.expansion import Expansion
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from .diagnostics import Trace
from .effects import Effects
from .fields import Field
from .noise import Mixed
from .posterior import FirstDraws, Posterior
from .sources import LocationScale, Source


@dataclass(frozen=True)
class _Stacked(Field):
    """The draws of several fields, one after another."""

    fields: tuple[Field, ...]

    def __len__(self) -> int:
        return sum(map(len, self.fields))

    def block(self, rows: slice | Array) -> Array:
        return np.vstack([each.block(rows) for each in self.fields])

    def bind(self, design: Design) -> Field:
        return self


@dataclass(frozen=True)
class Joined(Source):
    """The draws of each copy, one after another."""

    sources: tuple[Source, ...]

    def __len__(self) -> int:
        return sum(map(len, self.sources))

    @property
    def copies(self) -> tuple[Source, ...]:
        """Each copy's draws."""
        return self.sources

    @property
    def only_levels(self) -> tuple[float, ...] | None:
        """Those of the copies."""
        return self.sources[0].only_levels

    @cached_property
    def location_scale(self) -> LocationScale | None:
        """The copies' locations, scales and errors, without their corrections."""
        parts = [own for each in self.sources if (own := each.location_scale)]
        if not parts:
            return None
        return LocationScale(
            _Stacked(tuple(each.location for each in parts)),
            _Stacked(tuple(each.scale for each in parts)),
            Mixed(tuple(each.noise for each in parts), tuple(map(len, parts))),
            mass=parts[0].mass,
        )

    def bind(self, design: Design, taus: Sequence[float]) -> Joined:
        """Match each copy's draws with its rows."""
        pairs = zip(self.sources, design.copies, strict=True)
        return replace(self, sources=tuple(source.bind(copy, taus) for source, copy in pairs))

    def parts(self, taus: Sequence[float]) -> dict[str, Field]:
        """Return the fields behind these levels, by role."""
        by_copy = [each.parts(taus) for each in self.sources]
        return {role: _Stacked(tuple(each[role] for each in by_copy)) for role in by_copy[0]}

    def prepare(self, taus: Sequence[float], runtime: Runtime) -> None:
        """Do on the threads what these levels will need."""
        for each in self.sources:
            each.prepare(taus, runtime)
            each.forget()

    def doubts(self, taus: Sequence[float]) -> tuple[Array, list[Array]] | None:
        """Return those of the first copy, which stand for all."""
        found = self.sources[0].doubts(taus)
        self.sources[0].forget()
        return found

    def forget(self) -> None:
        """Free what each copy can work out again."""
        for each in self.sources:
            each.forget()

    def expansions(self, taus: Sequence[float]) -> Iterator[Expansion]:
        """Return the quantiles of each level by itself, with one copy at work at a time."""
        by_copy = []
        for source in self.sources:
            by_copy.append([next(source.expansions([tau])) for tau in taus])
            source.forget()
        return map(self._stacked, zip(*by_copy, strict=True))

    def _stacked(self, by_copy: Sequence[Expansion]) -> Expansion:
        def read(rows: Any) -> tuple[list[Array], Array]:
            values = np.vstack([each.quantiles(rows)[0] for each in by_copy])
            return [values], np.empty((values.shape[1], 0))

        return Expansion(read, np.ones((1, 1, len(self))), np.empty((1, len(self), 0)))


def _effects(by_copy: Sequence[Effects]) -> Effects:
    draws = np.vstack([each.draws for each in by_copy])
    sd = np.vstack([each.sd for each in by_copy])
    return replace(by_copy[0], draws=draws, sd=sd)


def trace_of(traces: Sequence[Trace]) -> Trace:
    """Return the copies' chains, in the parameters that all of them have."""
    names = [name for name in traces[0].names if all(name in each.names for each in traces)]

    def stacked(parts: Sequence[Array | None]) -> Array:
        pairs = zip(parts, traces, strict=True)
        return np.vstack(
            [part[:, list(map(t.names.index, names))] for part, t in pairs if part is not None]
        )

    selects = all(each.selecting is not None for each in traces)
    return replace(
        traces[0],
        names=tuple(names),
        values=stacked([each.values for each in traces]),
        chains=sum(each.chains for each in traces),
        selecting=stacked([each.selecting for each in traces]) if selects else None,
        copies=len(traces),
    )


def posterior_of(copies: Sequence[Posterior]) -> Posterior:
    """Return the posterior of all copies, which has the first's origin."""
    source, selecting = Joined(tuple(each.source for each in copies)), None
    if any(each.selecting for each in copies):
        own = [each.selecting or FirstDraws(each.source, (len(each),)) for each in copies]
        sources, counts = zip(*((each.source, *each.counts) for each in own), strict=True)
        selecting = FirstDraws(Joined(sources), counts)
    trace = trace_of([each.traced for each in copies])
    effects = tuple(map(_effects, zip(*(each.effects for each in copies), strict=True)))
    origin = replace(copies[0].origin, chains=trace.chains)
    debiased = None
    if any(each.debiased for each in copies):
        debiased = Joined(tuple(each.unshrunk for each in copies))
    return Posterior(source, origin, trace, effects, selecting, debiased)
