"""The linear link of the scale, which kernels and saved draws share."""

from __future__ import annotations

import numpy as np

from .numeric import Array


def soft_positive(eta: Array, knee: float) -> Array:
    """Return the linear link (eta + sqrt(eta**2 + 4 knee**2)) / 2, which is near eta if eta > 0."""
    root = eta * eta
    root += 4 * knee * knee
    np.sqrt(root, out=root)
    root += eta
    root *= 0.5
    return np.maximum(root, 1e-7 * knee, out=root)
