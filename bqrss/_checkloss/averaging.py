"""Averaging each coordinate with the check-loss line, where the discrepancy leaves it far off.

The discrepancy has one size for all levels. A change in one tail is therefore shrunk as noise,
since most levels show none, and no prior is safe from every such change. The check-loss line is
unbiased whatever the change, so the distance from it measures the bias that is left.

Let d be a coordinate's distance from that line, and D the root mean square of d over the nearby
levels, in the line's sds. The coordinate keeps the share k = min(1, (FARTHEST / D)**4) of d. So k D
never exceeds FARTHEST, and a change that is plain gets the line's own estimate and variance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._shared.constants import FARTHEST
from .._shared.numeric import Array
from .discrepancy import Discrepancy, correlations


def share_kept(squared_distance: Array) -> Array:
    """Return k, given D**2."""
    return (FARTHEST**2 / squared_distance.clip(FARTHEST**2)) ** 2


@dataclass
class Averaging:
    """The shares k. A level's rest on the grid alone, and change smoothly with the level."""

    discrepancy: Discrepancy

    @cached_property
    def _squared_distances(self) -> Array:
        """d**2 over the check-loss line's variance, as (level of the grid, coordinate)."""
        discrepancy, lines, found = self.discrepancy, self.discrepancy.lines, []
        for tau in discrepancy.grid:
            estimate = discrepancy.model.at(tau).mean(axis=0) + discrepancy.mean(tau)
            variances = tau * (1 - tau) * (lines.root(tau) ** 2).sum(axis=1)
            found.append((estimate - lines.line(tau).coef) ** 2 / variances)
        return np.array(found)

    def kept(self, tau: float) -> Array:
        """Return each coordinate's k. A line counts less as the rows beyond it get fewer."""
        discrepancy, grid = self.discrepancy, self.discrepancy.grid
        if not (grid and discrepancy.informs(tau)):
            return np.ones(discrepancy.shape[1])
        weights = correlations(tau, grid) * [discrepancy.strength(level) for level in grid]
        k = share_kept(np.average(self._squared_distances, axis=0, weights=weights))
        return 1 - discrepancy.strength(tau) * (1 - k)

    def applied(self, action: Array, tau: float, weight: float) -> Array:
        """Return draws with the moments of a mixture: k of the action's, and 1 - k of the line's.

        Their variance is k S + (1 - k) V + k (1 - k) d**2, for the action's S and the line's V.
        V counts as at least S, since a tail that seems short by chance seems precise too.
        The line gets only the share `weight` of its due.
        """
        lines, k = self.discrepancy.lines, 1 - weight * (1 - self.kept(tau))
        if (k == 1).all():
            return action
        mean = action.mean(axis=0)
        distance = mean - lines.line(tau).coef
        # The discrepancy's draws hold this noise too. In reverse order it is independent of them.
        of_line = lines.sampling_noise(tau, len(action))[::-1]
        of_line = of_line * (action.std(axis=0) / of_line.std(axis=0)).clip(1)
        between = distance * np.random.default_rng([lines.seed, 9]).standard_normal(action.shape)
        noise = np.sqrt(1 - k) * (of_line + np.sqrt(k) * between)
        deviations = np.sqrt(k) * (action - mean) + noise - noise.mean(axis=0)
        return mean - (1 - k) * distance + deviations
