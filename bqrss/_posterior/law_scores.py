"""How each row's error pulls at its location and at its scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._shared.numeric import Array, gram, matrix_power

_NUDGE = 0.05  # the shift, in the errors' scales, over which the scores' slopes are measured
_LEAST = 0.01  # added to the scores' variances, which ties could take to 0


@dataclass(frozen=True)
class LawScores:
    """The law's scores for the location and for the log scale, centred and whitened.

    Their moments and their `slopes`, as (score, parameter), are measured on the errors. So a step
    is right to first order even if the law is not. `noise` is a built-in law, which has a `score`.
    """

    noise: Any
    mean: Array
    whiten: Array
    slopes: Array

    @classmethod
    def of(cls, noise: Any, errors: Array, weights: Array) -> LawScores:
        """Measure the scores on these errors."""
        raw, share = cls(noise, np.zeros(2), np.eye(2), np.eye(2)), weights / weights.sum()
        mean = share @ raw(errors)
        whiten = matrix_power(gram(raw(errors) - mean, share) + _LEAST * np.eye(2), -0.5)
        rises = [share @ (raw(errors + by) - raw(errors - by)) for by in (_NUDGE, _NUDGE * errors)]
        return cls(noise, mean, whiten, whiten @ np.transpose(rises) / (2 * _NUDGE))

    def __call__(self, errors: Array) -> Array:
        """Return the two scores along a further, last axis."""
        score = self.noise.score(errors)
        return (np.stack([score, score * errors], axis=-1) - self.mean) @ self.whiten

    def steps(self, errors: Array) -> Array:
        """Return each row's own Newton step of the location, in scales, and of the log scale."""
        return self(errors) @ np.linalg.inv(self.slopes).T
