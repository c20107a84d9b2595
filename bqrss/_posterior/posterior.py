"""A posterior: the one seam between any Bayesian model and the decision analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._shared.errors import InputError
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from .diagnostics import Trace
from .effects import Effects, total
from .origin import Origin
from .sources import LocationScale, Source


@dataclass(frozen=True, eq=False)
class FirstDraws:
    """The first draws of a source: `counts` has their number, for each imputed copy if any."""

    source: Source
    counts: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of each row's quantiles, where they came from, and the chains' trace.

    Imported draws get a trace when they are bound to a design. With group effects, `source` has
    the quantiles of a typical group.

    Attributes
    ----------
    selecting : FirstDraws, optional
        The horseshoe's draws, if they alone select the subsets. Where the estimates pool both
        priors, these are the first of `source` itself.
    debiased : Source, optional
        Where `source` is shrunk, the draws behind the estimates of all terms. They do not predict.
    """

    source: Source
    origin: Origin
    trace: Trace | None = None
    effects: tuple[Effects, ...] = ()
    selecting: FirstDraws | None = None
    debiased: Source | None = None

    def __len__(self) -> int:
        return len(self.source)

    @property
    def taus(self) -> tuple[float, ...] | None:
        """The only levels that the draws speak of, or None if they give any."""
        return self.source.only_levels

    @property
    def unshrunk(self) -> Source:
        """The draws behind the estimates of all terms."""
        return self.debiased or self.source

    @property
    def has_scale(self) -> bool:
        """Whether the draws have a location, a scale and a distribution of the errors."""
        return self.source.location_scale is not None

    def location_scale(self, asker: str = "This", remedy: str = "") -> LocationScale:
        """Return those, or refuse what needs them."""
        if self.source.location_scale is None:
            raise InputError(
                f"{asker} needs a location and a scale, and these draws have no scale: they are "
                f"quantiles alone. {remedy}"
            )
        return self.source.location_scale

    @property
    def traced(self) -> Trace:
        """The trace, which must exist."""
        if self.trace is None:
            raise InputError("Imported draws get diagnostics in a fit: use res.diagnostics.")
        return self.trace

    def quantiles(self, tau: float, rows: Any) -> Array:
        """Return draws of the quantiles as (draw, row), for a slice or an array of positions."""
        rows = rows if isinstance(rows, slice) else np.ravel(rows)
        try:
            typical = next(self.source.expansions([tau])).quantiles(rows)[0]
        except IndexError as error:
            raise InputError(f"rows must be positions among the rows used: {error}.") from None
        if not self.effects:
            return typical
        source, (location, scale) = self.location_scale(), self.location_and_scale(rows)
        moved = location - source.location.block(rows)
        stretched = scale - source.scale.block(rows)
        return typical + moved + stretched * source.noise.ppf(tau)[:, None]

    def location_and_scale(self, rows: slice | Array) -> tuple[Array, Array]:
        """Return draws of these rows' locations and scales, with their groups' effects."""
        source = self.location_scale()
        moved, stretch = (total(self.effects, rows, on_scale=on) for on in (False, True))
        return source.location.block(rows) + moved, source.scale.block(rows) * np.exp(stretch)

    def with_source(self, source: Source) -> Posterior:
        """Return this posterior with the same draws in another form."""
        selecting = self.selecting
        if selecting and selecting.source is self.source:
            selecting = replace(selecting, source=source)
        return replace(self, source=source, selecting=selecting)

    def without_code(self, taus: Sequence[float]) -> Posterior:
        """Return draws that hold data alone; these very ones if they already do."""
        source = self.source.without_code(taus)
        return self if source is self.source else self.with_source(source)

    def mean_scale(self, n: int, runtime: Runtime) -> Array:
        """Return each row's posterior mean scale, for loss="density"."""
        remedy = "Use loss='uniform', or import a location and a scale."
        return self.location_scale("loss='density'", remedy).mean_scale(n, runtime)
