"""A lagged response beside its units' effects, whose bias the intervals must allow for.

With T rows a unit, fixed effects lower a coefficient rho by about (1 + rho) / T (Nickell, 1981).
Random effects raise it, since the lag holds its unit's effect.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._design.design import Design
from .._design.formula import derived, syntax
from .._design.sampling.groups import Factor, Parts
from .._design.sampling.lags import Panel
from .._posterior.posterior import Posterior
from .._shared.numeric import Array, standardiser
from .._shared.runtime import Runtime

_FEW_UNITS = 0.1  # for each row of a unit; the bias, 1.6 sqrt(N / T) sds, is then half an sd
_FEWEST_ROWS = 4  # of a unit, so that each half of them shows a change
REMEDY = (
    "Take differences in place of the effects, with an earlier value as the instrument, as in "
    "I(y - lag(y)) ~ [I(lag(y) - lag(y, 2)) ~ lag(y, 2)] with cluster= for the units"
)


class LaggedResponse(NamedTuple):
    """The code that lags the response, the factor of its units, and any dates that it follows."""

    code: str
    factor: Factor
    panel: Panel | None

    @classmethod
    def of(cls, design: Design) -> LaggedResponse | None:
        """Return the first such lag, if the panel is short enough for its bias to matter."""
        for name, code in design.sides[1].derived.items() if design.sides else ():
            read = {use.name for use in syntax.uses(code, set(design.frame.columns))}
            if not (derived.has_lag(code) and read & design.outcomes):
                continue
            panel = design.panels.get(name)
            units = set(panel.units if panel else derived.group_keys(code, read))
            for factor in design.groups:
                names = set(factor.levels.columns)
                is_short = len(factor) >= _FEW_UNITS * design.nobs / len(factor)
                if names & units and not (panel and panel.time in names) and is_short:
                    return cls(code, factor, panel)
        return None

    def halves(self, used: Array) -> Factor:
        """Return the fixed factor of each unit's earlier and later rows, among those `used`."""
        periods = self.panel.periods if self.panel else None
        periods = np.flatnonzero(used) if periods is None else periods[used]
        is_later = pd.Series(periods).groupby(self.factor.codes).rank(pct=True).to_numpy() > 0.5
        codes, labels = pd.factorize(2 * self.factor.codes + is_later)
        return Factor(pd.DataFrame({"half": labels}), codes, True)


def reasons(design: Design, taus: Sequence[float]) -> dict[float, str]:
    """Return why the levels are withheld, if the units are too short to measure the bias."""
    lagged = LaggedResponse.of(design)
    if lagged is None or np.median(np.bincount(lagged.factor.codes)) >= _FEWEST_ROWS:
        return {}
    reason = (
        f"{lagged.code} biases every line beside the effects of {lagged.factor.name}, and under "
        f"{_FEWEST_ROWS} rows a unit do not show by how much. {REMEDY}"
    )
    return dict.fromkeys(taus, reason)


def bias(design: Design, draws: Posterior, runtime: Runtime) -> Array | None:
    """Return each row's estimated bias of location, by the half-panel jackknife.

    Giving each half of a unit's rows an effect of its own doubles the bias of least squares within
    units (Dhaene and Jochmans, 2015). So the change that this makes is about the bias itself.
    """
    lagged = LaggedResponse.of(design)
    if lagged is None or draws.origin.model is None or not draws.has_scale:
        return None
    weights, x = design.dependence.loss, design.matrix.x
    centre, spread = standardiser(x, weights, design.matrix.intercept)
    columns, root = (x - centre) / spread, np.sqrt(weights)[:, None]
    residuals = design.response.residuals(draws.location_scale().location.mean(len(x), runtime))
    both, units = (
        np.column_stack([columns, residuals]),
        replace(lagged.factor, fixed=True, slopes=None),
    )
    others = [each for each in design.groups if each is not lagged.factor]

    def slopes_within(factor: Factor) -> Array:
        within = Parts.of([factor, *others], both, weights).within
        within = root * (within - np.average(within, axis=0, weights=weights))
        return np.linalg.lstsq(within[:, :-1], within[:, -1], 1e-7)[0]

    whole = slopes_within(units)
    found = slopes_within(lagged.halves(design.used)) - whole
    if not lagged.factor.fixed:  # the model is then also as far from least squares within units
        found -= whole
    # The intercept, and any other column of whole units, makes up for the change in their means.
    of_units = np.ptp(Parts.of([units], columns, weights).within, axis=0) < 1e-7
    change = columns @ found
    means = np.linalg.lstsq(root * columns[:, of_units], root[:, 0] * change, None)[0]
    return np.asarray(change - columns[:, of_units] @ means)
