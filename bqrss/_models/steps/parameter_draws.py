"""The sampler's draws beside the data, while the steps after sampling work on them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._design.design import Design
from ..._design.response.bounds import Bounds
from ..._posterior.effects import Effects, total
from ..._posterior.fields import Linear
from ..._shared.numeric import Array, row_blocks

_SOME_DRAWS, _SOME_ROWS = 100, 1000  # enough for a mean; all would cost a pass each time


@dataclass(frozen=True)
class ParameterDraws:
    """Draws of LL-LS on the sampler's columns, which include any propensity covariates."""

    design: Design
    location: Linear
    scale: Linear
    effects: tuple[Effects, ...]

    @property
    def weights(self) -> Array:
        """The rows' weights in the likelihood."""
        return self.design.dependence.likelihood

    @property
    def blocks(self) -> list[slice]:
        """The rows, in blocks for which all draws fit in the cache."""
        return list(row_blocks(len(self.weights), len(self.location)))

    def scales(self, rows: slice) -> Array:
        """Return draws of these rows' scales with their groups' effects, as (draw, row)."""
        return self.scale.block(rows) * np.exp(total(self.effects, rows, on_scale=True))

    def errors(self, rows: slice) -> Bounds:
        """Return draws of the ends of these rows' standardised errors, as (draw, row)."""
        location = self.location.block(rows) + total(self.effects, rows, on_scale=False)
        return self.design.response.known[rows].less(location).over(self.scales(rows))

    def draws(self, some: slice) -> ParameterDraws:
        """Return some of the draws, as views."""
        location, scale = self.location.of_draws(some), self.scale.of_draws(some)
        effects = tuple(
            replace(each, draws=each.draws[some], sd=each.sd[some]) for each in self.effects
        )
        return ParameterDraws(self.design, location, scale, effects)

    def copy(self) -> ParameterDraws:
        """Return these draws in arrays of their own, which a later step leaves as they are."""
        location, scale = (
            replace(field, slopes=field.slopes.copy(), offset=field.offset.copy())
            for field in (self.location, self.scale)
        )
        effects = tuple(replace(each, draws=each.draws.copy()) for each in self.effects)
        return ParameterDraws(self.design, location, scale, effects)

    @property
    def thinning(self) -> slice:
        """The places of enough of the draws for a mean."""
        return slice(None, None, -(-len(self.location) // _SOME_DRAWS))

    @property
    def thinned(self) -> ParameterDraws:
        """Those draws."""
        return self.draws(self.thinning)

    @property
    def typical_scale(self) -> Array:
        """The geometric mean of each row's scale."""
        few = self.thinned
        return np.exp(
            np.concatenate([np.log(few.scales(rows)).mean(axis=0) for rows in few.blocks])
        )

    @property
    def some_errors(self) -> tuple[Bounds, Array]:
        """The errors of some rows in some draws, all in one array, and their weights."""
        rows = slice(None, None, -(-len(self.weights) // _SOME_ROWS))
        errors = self.thinned.errors(rows)
        return errors.map(np.ravel), np.tile(self.weights[rows], len(errors.lower))
