"""What the public results, the tables and the plots all read."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._analysis import levels
from .._analysis.actions import Actions
from .._analysis.intervals import interval, sds, shifted, simultaneous
from .._decision.family import importance
from .._notes.collect import notes
from .._notes.note import Note
from .._shared.numeric import Array


def _measures(line: Array, draws: Array, alpha: float, hpd: bool) -> dict[str, Array]:
    """Return an action's mean, sd and interval."""
    lower, upper = interval(draws, alpha, hpd)
    return {"coef": line, "sd": sds(draws), "lower": lower, "upper": upper}


class View(Actions):
    """Actions as labelled frames, with their notes. `Estimates` documents the frames."""

    def frame(self, by_level: Sequence[Array], index: Any = None) -> pd.DataFrame:
        """Return a frame with a column for each level, and by default a row for each column."""
        index = list(self.matrix.names) if index is None else index
        return levels.with_advice(pd.DataFrame(np.column_stack(by_level), index, self.index))

    def bounds(self, by_level: Sequence[Array], index: Any) -> pd.DataFrame:
        """Return a frame with a lower and an upper end for each level."""
        columns = pd.MultiIndex.from_product([self.taus, ["lower", "upper"]], names=["tau", None])
        columns = columns.set_levels(
            levels.index(sorted(self.taus), self.analysis.options.noisy), level=0
        )
        return levels.with_advice(pd.DataFrame(np.hstack(by_level), index, columns))

    @cached_property
    def notes(self) -> list[Note]:
        """The notes under the summary."""
        return notes(self)

    @property
    def params(self) -> pd.DataFrame:
        """The optimal actions."""
        return self.frame(list(self.lines.values()))

    @property
    def bse(self) -> pd.DataFrame:
        """The actions' posterior sds."""
        return self.frame([sds(draws) for draws in self.draws.values()])

    @property
    def selected(self) -> pd.DataFrame:
        """Whether each column is in each level's subset."""
        return self.frame(list(self.subsets))

    @property
    def vi(self) -> pd.DataFrame:
        """Variable importance."""
        units = self.analysis.units
        return self.frame([importance(units.marks(self.members(tau))) for tau in self.taus])

    @property
    def stability(self) -> pd.DataFrame:
        """How often each column would be selected in another sample."""
        by_level = []
        for decision, shares in zip(self.decisions.values(), self.shares(self.taus), strict=True):
            chosen = shares != 0
            of_columns = shares[chosen] @ self.analysis.units.marks(decision.subsets[chosen])
            by_level.append(of_columns.round(12))  # the shares sum to 1 only up to rounding
        return self.frame(by_level)

    def conf_int(self, alpha: float, hpd: bool) -> pd.DataFrame:
        """Return the actions' credible intervals."""
        bounds = [interval(draws, alpha, hpd).T for draws in self.draws.values()]
        return self.bounds(bounds, list(self.matrix.names))

    def band(self, alpha: float) -> pd.DataFrame:
        """Return intervals that hold at all levels at once."""
        bounds = simultaneous(np.stack(list(self.draws.values()), axis=1), alpha)
        return self.bounds(list(bounds.transpose(1, 2, 0)), list(self.matrix.names))

    def _tidy_level(
        self, tau: float, chosen: Array, vi: Array, alpha: float, hpd: bool
    ) -> pd.DataFrame:
        draws, full = self.draws[tau], self.full_draws[tau]
        moved = np.zeros(len(chosen), bool)
        if not chosen.all():
            moved[chosen] = shifted(draws[:, chosen], full[:, chosen])
        with_all = _measures(self.full_lines[tau], full, alpha, hpd)
        columns = {
            "tau": tau,
            "name": self.matrix.names,
            "term": self.matrix.terms,
            **_measures(self.lines[tau], draws, alpha, hpd),
            "selected": chosen,
            "vi": vi,
            **{f"full_{key}": values for key, values in with_all.items()},
            "shifted": moved,
        }
        return pd.DataFrame(columns)

    def tidy(self, alpha: float, hpd: bool = False) -> pd.DataFrame:
        """Return all of the above but the stability, with a row for each level and column."""
        by_level = zip(self.taus, self.selected.to_numpy().T, self.vi.to_numpy().T, strict=True)
        parts = [self._tidy_level(*each, alpha, hpd) for each in by_level]
        return pd.concat(parts, ignore_index=True)

    def with_stability(self, tidy: pd.DataFrame) -> pd.DataFrame:
        """Add that, which tables and plots can do without."""
        return tidy.assign(stability=self.stability.to_numpy().ravel("F"))
