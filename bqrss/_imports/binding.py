"""Matching draws that already exist with a design, and checking what they are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._design.design import Design
from .._design.sampling.groups import Factor
from .._posterior.diagnostics import Trace
from .._posterior.fields import Field, Linear
from .._posterior.posterior import Posterior
from .._shared.errors import InputError, warn
from .._shared.numeric import Array, row_blocks
from . import intake, readings
from .coefficients import Coefficients
from .function import Function

_WATCHED_ROWS = 20  # whose draws stand for all in the diagnostics


def bind(given: Posterior, design: Design, taus: Sequence[float]) -> Posterior:
    """Return the draws matched with a design's rows, checked, and with a trace."""
    if len(given.source.copies) != len(design.copies):
        raise InputError(
            f"These draws are of {len(given.source.copies) or 'no'} imputed copies, and the model "
            f"has {len(design.copies) or 'none'}. Use the model that they came from, res.model, or "
            "sample anew."
        )
    given.origin.check(design)
    _check_groups(given, design)
    source, origin = given.source.bind(design, taus), given.origin.bound_to(design)
    if given.trace is not None:
        return replace(given.with_source(source), origin=origin)
    matched = source.parts(taus)
    _warn_if_predictive(*next(iter(matched.items())), design)
    original = matched if isinstance(source, Function) else given.source.parts(taus)
    _check_readings(original, matched, design)
    columns = _watched(original, matched, design.nobs)
    chains = intake.chain_count(origin.chains, [], len(source))
    trace = Trace(tuple(columns), np.column_stack(list(columns.values())), chains)
    return Posterior(source, origin, trace)


def _check_groups(given: Posterior, design: Design) -> None:
    own = [each.factor for each in given.effects if not each.on_scale]
    if len(own) == len(design.groups) and all(map(Factor.same_as, own, design.groups)):
        return
    if given.origin.model is None:
        raise InputError(
            "Imported draws do not say which part of a quantile is a group's effect, so the "
            "formula cannot have group terms. Leave those out, and import the quantiles of a "
            "typical group: the coefficients, or predictions without the group effects."
        )
    raise InputError(
        "This posterior was sampled with other group terms than this model has. Sample anew."
    )


def _check_readings(original: dict[str, Field], matched: dict[str, Field], design: Design) -> None:
    for role, part in original.items():
        bound = matched[role]
        if not (isinstance(part, Coefficients) and isinstance(bound, Linear)):
            continue
        if part.link == "log":
            location = matched["location"]
            blocks = row_blocks(design.nobs, len(location))
            mean = np.concatenate([location.block(rows).mean(axis=0) for rows in blocks])
            readings.warn_of_other_link(part.name, mean, bound, design)
        elif not part.ordered and not set(part.labels) <= set(design.matrix.built):
            readings.warn_of_sum_coding(part.name, bound, design)


def _watched(original: dict[str, Field], matched: dict[str, Field], n: int) -> dict[str, Array]:
    """Return the draws of imported coefficients, or else of the values in a few rows."""
    rows = np.unique(np.linspace(0, n - 1, _WATCHED_ROWS).astype(np.int64))
    columns: dict[str, Array] = {}
    for role, part in original.items():
        if isinstance(part, Coefficients):
            labels, values = list(part.labels), part.values
        else:
            values = matched[role].block(rows)
            labels = [f"row {row}" for row in rows] if values.shape[1] > 1 else [""]
        columns |= {f"{role} {name}".strip(): values[:, j] for j, name in enumerate(labels)}
    return columns


def _warn_if_predictive(role: str, part: Field, design: Design) -> None:
    """Warn about imported draws that behave like simulated responses.

    Those scatter as widely as the residuals, and independently from row to row. A posterior of a
    smooth function does neither.
    """
    rows = np.unique(np.linspace(0, design.nobs - 1, 60).astype(np.int64))
    values = part.block(rows)
    spread = values.std(axis=0)
    if len(rows) < 20 or not (spread > 0).all():
        return
    shared = np.corrcoef(values.T)[np.triu_indices(len(rows), 1)]
    wide = np.mean(spread**2) > 0.5 * np.var(design.response.residuals(values.mean(axis=0), rows))
    if wide and np.mean(shared**2) < 1.3 / len(values) + 0.02:
        warn(
            f"The draws for {role} scatter like simulated responses, not like a fitted function. "
            + intake.PREDICTIVE
        )
