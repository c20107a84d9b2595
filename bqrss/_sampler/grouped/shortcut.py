"""With many rows and group effects, chains that never visit the rows.

The largest term is integrated out, which gives the `Marginal` likelihood of a point of `layout`.
That is expanded about its mode as a `Cubic`, and the chains sample a `Quadratic`. `weighing` then
corrects their draws and checks them, and `recovery` gives each draw the effects that it lacks.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._posterior.diagnostics import DRAWS, Trace
from ..._shared.numeric import Array
from ..._shared.runtime import Runtime
from .. import run
from ..problem import Problem
from ..start import Start, prepare
from . import weighing
from .cubic import expanded
from .layout import Layout
from .marginal import Marginal
from .quadratic import Quadratic
from .recovery import recovered

_MOST_COORDINATES = 400  # each costs about four gradients, of 20 passes over the rows each
_MOST_COLUMNS = 3  # of a term; each further one has five times the nodes
_FEWEST_GROUPS = 15  # for each column of a random term; with fewer, Sigma's posterior is skewed
_DOUBLINGS = 3  # of a default run whose draws have not converged


def applies(start: Start) -> bool:
    """Say whether the shortcut can serve.

    A censored group's integral may have no bound. Where the groups of a further factor are worth
    more or less than one, the exact chains follow no joint density.
    """
    layout = Layout(start)
    term, others = layout.term, layout.others
    return (
        start.likelihood.bounds is None
        and not any(block.on_scale for block in start.blocks)
        and layout.size <= _MOST_COORDINATES
        and term.per_group <= _MOST_COLUMNS
        and (term.fixed or term.weights.sum() >= _FEWEST_GROUPS * term.per_group)
        and all((b.z[:, 0] == 1)[start.likelihood.w > 0].all() and b.per_group == 1 for b in others)
        and all(np.allclose(block.weights, 1) for block in others)
        and _are_determined(layout)
    )


def _are_determined(layout: Layout) -> bool:
    """Say whether the rows determine the other factors' fixed effects, but for their means."""
    rows = np.flatnonzero(layout.start.likelihood.w)
    fixed = [block for block in layout.others if block.fixed]
    if not fixed:
        return True

    def dummies(codes: Array) -> sparse.csr_matrix:
        return sparse.csr_matrix((np.ones(len(rows)), (np.arange(len(rows)), codes.take(rows))))

    z = sparse.hstack([dummies(block.codes) for block in fixed]).tocsr()
    absorbed = dummies(layout.term.codes * layout.term.fixed)
    shared = sparse.diags(np.ravel(absorbed.sum(axis=0)) ** -0.5) @ (absorbed.T @ z)
    values = np.linalg.eigvalsh((z.T @ z - shared.T @ shared).toarray())
    return bool(np.sum(values < 1e-9 * len(rows)) == len(fixed))


@np.errstate(all="ignore")  # what goes wrong fails the check
def sample(
    problem: Problem, start: Start, settings: Any, rng: np.random.Generator, runtime: Runtime
) -> tuple[run.Chain, Trace, str] | None:
    """Return what `run.sample` does and the approximation in words, or None if it fails a check."""
    try:
        return _sample(problem, start, settings, rng, runtime)
    except np.linalg.LinAlgError:  # as where an integral has overflowed
        return None


def _sample(
    problem: Problem, start: Start, settings: Any, rng: np.random.Generator, runtime: Runtime
) -> tuple[run.Chain, Trace, str] | None:
    layout = Layout(start)
    point, metric = layout.first()
    marginal = Marginal.of(start.likelihood._replace(x=problem.data.x), layout, point, runtime)
    if (found := expanded(marginal, point, metric)) is None:
        return None
    marginal, cubic = found
    quadratic, count = Quadratic(layout, cubic), settings.draws or DRAWS
    ready = prepare(problem, quadratic.start(marginal.constant), settings, rng)

    def drawn(draws: int, warmup: int | None) -> Array:
        """Return the chains' next draws as (chain, draw, ...). Only weighted ones are judged."""
        unreported = replace(ready, report=lambda states: ((), states[:, :0]))
        chain = run.sample(unreported, replace(settings, draws=draws, warmup=warmup), runtime)[0]
        return chain.coef.reshape(-1, draws, chain.coef.shape[1])

    states = drawn(count, settings.warmup)
    if not (chosen := weighing.chosen(marginal, cubic, quadratic, states[..., : layout.size], rng)):
        return None
    log_weights = chosen.log_weights
    while weighing.are_sound(log_weights):
        kept = weighing.resampled(states, log_weights, count, rng)
        chain = recovered(marginal.finer(), cubic, kept, rng)
        trace = ready.traced(problem.report(start.likelihood, chain.coef))
        if settings.draws or trace.diagnostics.converged or states.shape[1] == count << _DOUBLINGS:
            return chain, trace, chosen.words
        states = np.hstack([states, drawn(states.shape[1], 0)])
        points = states[:, log_weights.shape[1] :, : layout.size]
        log_weights = np.hstack([log_weights, chosen.target(points) - quadratic.at(points)])
    return None
