"""What a fit must say of its group effects."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

import numpy as np

from .._analysis.fit import Fit
from .._checkloss.doubt import MOST_TAKEN
from .._design.design import Design
from .._design.sampling import groups
from .._design.sampling.groups import Factor
from .._shared.constants import SHORT_GROUP
from .._shared.errors import BqrssWarning, listing
from .._shared.numeric import Array, group_sums, standardiser
from .note import Note

_PLAINLY = 0.001  # the level of the test that random effects are unrelated to the covariates


def dummies(design: Design) -> list[Note]:
    """Point out dummies that stand for many short groups. A fit says so before it samples."""
    found = []
    for term in design.matrix.groupings:
        name = re.sub(r"^C\((\w+)\)$", r"\1", term)
        text = (
            f"{term} has {design.matrix.terms.count(term):,} dummies for short groups. They "
            "are slow to sample. Shrunk like any other column, they are not fixed effects. For "
            f"those, end the formula with | {name}; for random ones, write + (1|{name})."
        )
        found.append(Note(text, BqrssWarning))
    return found


def effects(res: Fit) -> Iterator[Note]:
    """Say what the tables describe, and what may be wrong with the effects."""
    found, design = res.posterior.effects, res.design
    if not found:
        return
    sizes = {each.factor.name: np.bincount(each.factor.codes) for each in found}
    sloped = " and the terms with random slopes" if design.has_random_slopes else ""
    text = (
        f"The group effects{sloped} are in every subset; the selection and VI concern the other "
        "terms."
    )
    plan = res.posterior.origin.plan
    widened = res.doubts and plan and plan.adequacy == 1
    shortest = 1 / MOST_TAKEN if widened else SHORT_GROUP  # for which the intervals allow
    if any(np.median(sizes[e.factor.name]) < shortest * e.factor.per_group for e in found):
        text += (
            " With groups this short the rows show only part of any change of shape, so the "
            "intervals rest in part on the model's shape."
        )
    yield Note(text)
    for name, size in sizes.items():
        if single := int((size == 1).sum()):
            fixed = any(factor.fixed and factor.name == name for factor in design.groups)
            use = "tell nothing of the slopes" if fixed else "borrow their effects from the others"
            yield Note(f"{single:,} groups of {name} have one row. They are kept, and {use}.")
    if absorbed := res.matrix.absorbed:
        yield Note(
            f"Set aside, since the fixed effects absorb them: {listing(absorbed, 30)}.",
            BqrssWarning,
        )
    yield from _unidentified(design)
    means = [each.draws.mean(axis=0, dtype=float) for each in found if not each.on_scale]
    for factor, own in zip(design.groups, means, strict=True):
        if factor.fixed or not factor.has_constant:
            continue
        intercepts = own[:: factor.per_group]
        others = groups.spread_over_rows(design.groups, means) - intercepts[factor.codes]
        left = design.response.residuals(others)
        if (chance := _hausman(design, factor, left)) < _PLAINLY:
            yield Note(
                f"The effects of {factor.name} are related to the covariates: slopes between its "
                f"groups differ from those within (p = {chance:.1g}), and random effects mix the "
                f"two. For slopes within groups, use fixed effects: | {factor.name}.",
                BqrssWarning,
            )


def slow_errors(design: Design) -> str:
    """Return the likely cause if the errors' shape mixes slowly beside short groups."""
    short = [each for each in design.groups if design.nobs < SHORT_GROUP * each.size]
    if not short:
        return ""
    return (
        "Short groups show little of the errors' shape, above all if their spreads differ: try "
        f"LLLS(errors='normal'), with (1|{short[0].name}) among the terms of its scale=. "
    )


def _sets(design: Design, first: Factor, second: Factor) -> int:
    """Return into how many sets the rows fall that share no group of these factors."""
    return int(design.connected[first.name, second.name][0].max()) + 1


def _unidentified(design: Design) -> Iterator[Note]:
    """Name the pairs of factors whose effects the data cannot tell apart."""
    fixed = [factor for factor in design.groups if factor.fixed]
    random = [factor for factor in design.groups if not factor.fixed]
    for inner, outer in itertools.product(fixed, random):
        if outer.has_constant and _sets(design, inner, outer) == len(outer):
            remedy = (
                f"To allow for what its groups share, take (1|{outer.name}) out and use cluster="
            )
            if outer.slopes:
                remedy = f"Keep the random slopes alone, as in (0 + x|{outer.name})"
            yield Note(
                f"The fixed effects of {inner.name} absorb the random intercepts of {outer.name}, "
                "so those, their sd and the intercept mean nothing, and may not converge. The "
                f"slopes are within {inner.name}. {remedy}.",
                BqrssWarning,
            )
    for first, second in itertools.combinations(fixed, 2):
        if (count := _sets(design, first, second)) > 1:
            yield Note(
                f"The effects of {first.name} and {second.name} are not identified separately: the "
                f"rows fall into {count:,} sets that share no group, and only the sum of the two "
                f"shows the level of a set. It is reported with {fixed[0].name}, and the effects' "
                "sds depend on that. The slopes and the fitted values do not."
            )


def _least_squares(x: Array, y: Array, weights: Array, lost: int) -> tuple[Array, Array]:
    """Return the coefficients and their covariance, with `lost` degrees of freedom already gone."""
    inverse = np.linalg.pinv((x.T * weights) @ x, rcond=1e-12, hermitian=True)
    coef = inverse @ ((weights * y) @ x)
    degrees = max(weights.sum() - lost - x.shape[1], 1)
    return coef, inverse * (weights @ (y - x @ coef) ** 2) / degrees


def _hausman(design: Design, factor: Factor, y: Array) -> float:
    """Return the p-value of equal least-squares slopes between groups and within them."""
    from scipy.special import fdtrc

    matrix = design.matrix
    w = design.weights if design.frequencies else np.ones(len(y))  # only frequencies count
    centre, spread = standardiser(matrix.x, w, matrix.intercept)
    data = np.column_stack([(matrix.x - centre) / spread, y])
    means = group_sums(factor.codes, data * w[:, None], len(factor))
    means /= np.bincount(factor.codes, w)[:, None]
    left, degrees = data - means[factor.codes], len(factor) - matrix.x.shape[1]
    # A slope can be compared if both fits determine it: not so for x beside its own group mean.
    known = [
        np.isclose(np.diag(np.linalg.pinv(square, 1e-9, hermitian=True) @ square), 1)
        for square in (part[:, :-1].T @ part[:, :-1] for part in (means, left))
    ]
    both = known[0] & known[1] & (left[:, :-1].std(axis=0) > 1e-6)
    both &= ~design.in_every_subset  # fitted random slopes have taken up part of their own gap
    if degrees < 5 or not both.any():
        return 1.0
    between = _least_squares(means[:, :-1], means[:, -1], np.ones(len(means)), 0)
    within = _least_squares(left[:, :-1], left[:, -1], w, len(factor))
    gap, covariance = (between[0] - within[0])[both], (between[1] + within[1])[np.ix_(both, both)]
    return float(fdtrc(len(gap), degrees, gap @ np.linalg.pinv(covariance) @ gap / len(gap)))
