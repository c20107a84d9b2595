"""Selecting the subsets: for all levels together, or by the paper's rule at each level alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._decision.family import Decision, Rule, decide
from .._design.design import Design
from .._posterior.posterior import Posterior
from .._shared.arguments import DEFAULT_TAUS
from .._shared.errors import UnavailableError
from .._shared.runtime import Runtime
from . import joint, refutation, score_tests, varying
from .analysis import Analysis
from .options import Options
from .projection import project
from .roles import SUMMARIES, Roles


def _is_joint(options: Options, draws: Posterior) -> bool:
    """Say whether the levels share one selection, which needs one rule and whole distributions."""
    one_rule = len(set(options.eps)) == 1 and "model" not in options.anchor
    return options.safeguards and draws.has_scale and one_rule


def _fixed_levels(design: Design) -> list[float]:
    """Return the levels from which the roles are read, whichever others were asked for.

    The outermost two count only if the rows show them, or a heavy tail would give roles by chance.
    """
    outermost = score_tests.has_rows_beyond(design, DEFAULT_TAUS[0])
    return list(DEFAULT_TAUS if outermost else DEFAULT_TAUS[1:-1])


def with_fixed_levels(options: Options, design: Design, draws: Posterior) -> Options:
    """Add those levels, if the selection is joint."""
    fixed = _fixed_levels(design) if _is_joint(options, draws) else []
    added = [tau for tau in fixed if tau not in options.taus]
    eps = options.eps + options.eps[:1] * len(added)
    anchor = options.anchor + options.anchor[:1] * len(added)
    return replace(options, taus=(*options.taus, *added), eps=eps, anchor=anchor)


def judged_levels(options: Options, design: Design, draws: Posterior) -> Sequence[float]:
    """Return the levels at which the horseshoe's draws judge subsets."""
    return _fixed_levels(design) if _is_joint(options, draws) else options.taus


def _anchor(asked: str, options: Options, draws: Posterior) -> str:
    """Settle "auto", but for imported draws, whose every level `decide` settles."""
    if asked != "auto":
        return asked
    if not options.safeguards:
        return "model"
    return "linear" if "anchor" in draws.origin.advice else "auto"


def _alone(analysis: Analysis, place: int, runtime: Runtime) -> Decision:
    """Return the paper's decision at one level."""
    options, level = analysis.options, analysis.decisions[place]
    anchor = _anchor(options.anchor[place], options, analysis.draws)
    refuted = refutation.judge(analysis, options.taus[place], level.moments)
    rule = Rule(anchor, options.eps[place], options.eta, level.selecting, refuted)
    basis, units = analysis.basis, analysis.units
    return decide(basis, level.moments, units, options.n_best, rule, runtime.checkpoint)


def select(projected: Analysis, taus: tuple[float, ...], runtime: Runtime) -> Analysis:
    """Return the analysis of `taus`, given that of all terms at those and the fixed levels."""
    limits = zip(projected.options.taus, projected.limits, strict=False)
    withheld, asked = [tau for tau, each in limits if each.withheld], projected.at(*taus)
    fixed = [tau for tau in _fixed_levels(projected.design) if tau not in withheld]

    def work() -> Analysis:
        is_joint = len(fixed) >= len(SUMMARIES) and _is_joint(asked.options, asked.draws)
        shared = joint.shared(projected.at(*fixed), runtime) if is_joint else None

        def one(place: int) -> Decision:
            found = (
                varying.decision(asked, place, shared, runtime)
                if shared
                else _alone(asked, place, runtime)
            )
            bar.update()
            if taus[place] in withheld:  # no subset is acceptable
                return replace(found, prob=np.full_like(found.prob, np.nan))
            return found

        decisions = tuple(runtime.map(one, range(len(taus))))
        return replace(asked, decisions=decisions, roles=shared.roles if shared else None)

    with runtime.bar("searching", len(taus)) as bar:
        return runtime.aside(work)


def roles_of(analysis: Analysis) -> Roles:
    """Return the roles. An analysis that selected each level alone has them worked out now."""
    if analysis.roles is None and "roles" not in analysis.remembered:
        draws, old = analysis.draws, analysis.options
        options = replace(old, taus=(0.5,), eps=old.eps[:1], anchor=("linear",), safeguards=True)
        if draws.has_scale:
            given = analysis.loss, analysis.seed, analysis.units
            with Runtime() as runtime:
                options = with_fixed_levels(options, analysis.design, draws)
                judged = judged_levels(options, analysis.design, draws)
                projected = project(analysis.design, draws, options, *given, runtime, judged)
                analysis.remembered["roles"] = select(projected, (0.5,), runtime).roles
    if (found := analysis.roles or analysis.remembered.get("roles")) is None:
        if analysis.draws.has_scale:
            raise UnavailableError(
                "Roles compare several quantiles, and too many of those are withheld. The summary "
                "says why, and res.selected has the selection at the others."
            )
        raise UnavailableError(
            "Roles need draws of a location and a scale, and this fit has single quantiles. See "
            "res.selected, or fit LLLS() without instruments."
        )
    return found
