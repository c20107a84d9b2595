"""Export of the posterior to ArviZ."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._analysis.fit import Fit
from .._analysis.unbounded import shown
from .._shared.errors import require


def to_arviz(res: Fit) -> Any:
    """Return the action's draws and the model's parameters as ArviZ's own container."""
    arviz, trace = require("arviz", "arviz"), res.posterior.traced
    coef = shown(np.stack(list(res.draws.values()), axis=1))
    posterior = {
        "coef": coef.reshape(trace.chains, -1, *coef.shape[1:]),
        "model": trace.by_chain.transpose(1, 2, 0),
    }
    labels = {
        "coords": {
            "tau": list(res.taus),
            "column": list(res.matrix.names),
            "parameter": list(trace.names),
        },
        "dims": {"coef": ["tau", "column"], "model": ["parameter"]},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=posterior, **labels)
    return arviz.from_dict({"posterior": posterior}, **labels)
