"""How each row's error pulls at its location and at its scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._design.response.bounds import Bounds
from .._shared.numeric import Array, gram, matrix_power
from .error_table import ErrorTable
from .noise import Normal

_NUDGE = 0.05  # the shift, in the errors' scales, over which the scores' slopes are measured
_LEAST = 0.01  # added to the scores' variances, which ties could take to 0


@dataclass(frozen=True)
class ErrorScores:
    """The distribution's scores for the location and for the log scale, centred and whitened.

    Their moments and their `slopes`, as (score, parameter), are measured on the errors. So a step
    is right to first order even if the distribution is not. `noise` is a built-in distribution,
    which has a `score`. A censored row's scores are their means between its ends, by the
    distribution's `table`.
    """

    noise: Any
    table: ErrorTable | None
    mean: Array
    whiten: Array
    slopes: Array

    @classmethod
    def of(cls, noise: Any, errors: Bounds, weights: Array) -> ErrorScores:
        """Measure the scores on these errors."""
        table, share = ErrorTable.of(noise.score) if errors.hides else None, weights / weights.sum()
        raw = cls(noise, table, np.zeros(2), np.eye(2), np.eye(2))
        mean = share @ raw(errors)
        covariance = gram(raw(errors) - mean, share) + _LEAST * np.eye(2)
        shifted = raw(errors.less(-_NUDGE)) - raw(errors.less(_NUDGE))
        stretched = raw(errors.over(1 / (1 + _NUDGE))) - raw(errors.over(1 / (1 - _NUDGE)))
        rises = np.transpose([share @ shifted, share @ stretched]) / (2 * _NUDGE)
        if isinstance(noise, Normal) and table is None:  # so that a step is one of least squares
            covariance, rises = np.diag(np.diag(covariance)), np.diag(np.diag(rises))
        whiten = matrix_power(covariance, -0.5)
        return cls(noise, table, mean, whiten, whiten @ rises)

    def __call__(self, errors: Bounds) -> Array:
        """Return the two scores along a further, last axis."""
        return self._centred(errors, self.whiten)

    def steps(self, errors: Bounds) -> Array:
        """Return each row's own Newton step of the location, in scales, and of the log scale."""
        return self._centred(errors, self.whiten @ np.linalg.inv(self.slopes).T)

    def _centred(self, errors: Bounds, mix: Array) -> Array:
        """Return (scores - mean) @ mix. NumPy is slow along an axis of two, so that comes last."""
        values = errors.marks if self.table else errors.lower
        score = self.noise.score(values)
        both = np.array([score, score * values])
        if self.table:
            hidden = ~errors.seen
            both[:, hidden] = self.table.mean_scores(errors.map(lambda end: end[hidden])).T
        flat = both.reshape(2, -1)
        flat -= self.mean[:, None]
        return (flat.T @ mix).reshape(*values.shape, 2)
