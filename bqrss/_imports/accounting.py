"""Accounting for the parameters that an import does not use."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._shared.errors import InputError, listing, warn
from .._shared.numeric import Array
from .variables import BOOKKEEPING, GROUPED, Variables

_SAMPLE = 100  # the columns of a variable that stand for it


def _sample(values: Array) -> Array:
    places = np.unique(np.linspace(0, values.shape[1] - 1, _SAMPLE).astype(np.int64))
    return np.asarray(values[:, places], float)


def _span(used: Sequence[Array]) -> Array:
    """Return orthonormal columns for the draws that are used, and for the logs of positive ones."""
    parts = [_sample(values) for values in used]
    parts += [np.log(part) for part in parts if (part > 0).all()]
    axes = []
    for part in parts:
        part = np.nan_to_num(part - part.mean(axis=0), posinf=0, neginf=0)
        left, sizes, _ = np.linalg.svd(part / (part.std(axis=0) + 1e-300), full_matrices=False)
        axes.append(left[:, sizes > 1e-4 * sizes[0]][:, : len(part) // (2 * len(parts))])
    return np.linalg.qr(np.hstack(axes))[0]


def _implied(variables: Variables, name: str, span: Array) -> bool:
    """Say whether a variable follows from those used, as coefficients do from each row's mean."""
    try:
        values = _sample(variables.fetch(name)[0])
    except InputError:
        return False
    values = values - values.mean(axis=0)
    left = values - span @ (span.T @ values)
    return bool(((left**2).sum(axis=0) < 1e-3 * (values**2).sum(axis=0)).all())


def unused(variables: Variables, ignored: Sequence[str]) -> tuple[str, ...]:
    """Warn of the variables that are neither used nor accounted for, and return their names."""
    read = {variables.owner(name) for name in variables.read}
    if (
        variables.spelled("b_Intercept") in variables.names
    ):  # brms also keeps the intercept of centred columns
        ignored = [
            *ignored,
            *(n for n in variables.names if re.fullmatch("(?i)Intercept(_.+)?", n)),
        ]
    rest = [n for n in variables.names if n not in read and n not in ignored]
    rest = [n for n in rest if not BOOKKEEPING.fullmatch(n) and n not in variables.predictive]
    if rest:
        span = _span(list(variables.read.values()))
        rest = [name for name in rest if not _implied(variables, name, span)]
    if rest:
        advice = "If they shape the quantiles, these draws are not that model's."
        if any(GROUPED.fullmatch(name) for name in rest):
            advice = (
                "Some are group-level or smooth terms, which coefficients leave out. To include "
                "them, write posterior_linpred(fit, transform = TRUE) and pass it as the location."
            )
        warn(f"The import does not use these parameters: {listing(rest)}. {advice}")
    return tuple(rest)
