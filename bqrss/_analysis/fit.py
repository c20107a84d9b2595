"""The one object behind the public results, which the notes, questions and reports all read."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._decision.actions import optimal_action, posterior_action
from .._decision.family import Decision, importance, own_importance
from .._decision.moments import Basis, Moments
from .._decision.stability import candidate_shares
from .._decision.units import Units
from .._design.design import Design
from .._posterior.diagnostics import Diagnostics
from .._shared.arguments import level
from .._shared.constants import FEW
from .._shared.errors import InputError, listing
from .._shared.memo import OnDemand
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from . import checks, doubt, follow_up
from .analysis import Analysis
from .offsets import Offsets
from .pooling import Pooling, missing_information
from .roles import FIRM, chances_of, with_needs
from .unbounded import limited

_KEPT_CELLS = 30_000_000  # of the draws of all levels; with thousands of columns not all fit
_Action = Callable[[Basis, Moments, Array], Array]


def _of_columns(units: Units, values: Array) -> Array:
    """Return each column's share, given its unit's. The intercept's is 1, if there is a family."""
    return np.append(values, np.nan if np.isnan(values).any() else 1.0)[units.owner]


def _chances(decision: Decision) -> Array:
    """Return those of a joint selection; NaN for an empty family."""
    assert decision.chances is not None
    return decision.chances * (np.nan if decision.smallest is None else 1.0)


class Fit:
    """An analysis with one subset for each level: its actions and their checks.

    `columns` marks a subset that all levels share; without it each has its smallest acceptable one.
    The subset is `searched` unless the user named it, or it is that of all terms.
    """

    def __init__(
        self, analysis: Analysis, columns: Array | None = None, searched: bool = False
    ) -> None:
        self.analysis, self.columns = analysis, columns
        self.searched = searched or columns is None
        self.design, self.matrix = analysis.design, analysis.design.matrix
        self.posterior, self.taus = analysis.draws, analysis.options.taus
        self.decisions = dict(zip(self.taus, analysis.decisions, strict=True))
        self.offsets = Offsets(analysis)
        self.limits = dict(zip(self.taus, analysis.limits, strict=False))
        self.doubts = dict(zip(self.taus, analysis.doubts, strict=False))
        self.withheld = {tau: each.withheld for tau, each in self.limits.items() if each.withheld}
        self.remembered: dict[str, Any] = {}  # what later layers work out for this subset

    def __reduce__(self) -> tuple[Any, ...]:
        # The analysis knows what can be pickled.
        return type(self), (self.analysis, self.columns, self.searched)

    @property
    def full(self) -> Fit:
        """The same analysis with all terms."""
        return Fit(self.analysis, np.ones(len(self.matrix.names), bool))

    @property
    def is_debiased(self) -> bool:
        """Whether these estimates are debiased ones, and so are not the line that predicts.

        Those of a named subset are if the step was that of least squares, whose projection is least
        squares again. Any other step holds for each column alone, and a projection would add up the
        errors of all the columns that it leaves out.
        """
        if self.searched or not self.analysis.debiased:
            return False
        plan = self.posterior.origin.plan
        return bool(self.subsets.all()) or bool(plan and not plan.sparse)

    @property
    def is_left_shrunk(self) -> bool:
        """Whether this is a named subset that lacks the debiasing which all terms have."""
        return bool(self.analysis.debiased) and not (self.searched or self.is_debiased)

    @property
    def has_tests(self) -> bool:
        """Whether tests of these estimates are valid."""
        return not (self.searched or self.is_left_shrunk)

    @property
    def shrunk(self) -> Fit:
        """The same actions without any debiasing. Fitted values and their checks come from them."""
        return self._without_debiasing if self.analysis.debiased else self

    @cached_property
    def _without_debiasing(self) -> Fit:
        return self._with(debiased=())

    def _with(self, **changes: Any) -> Fit:
        """Return the same subsets in an analysis that differs so, and that shares its working."""
        analysis = replace(self.analysis, **changes)
        vars(analysis)["remembered"] = self.analysis.remembered  # it rests on the draws alone
        return Fit(analysis, self.columns, self.searched)

    @property
    def index(self) -> pd.Index:
        """The levels as labels."""
        return pd.Index(self.taus, name="tau")

    def level(self, tau: Any) -> float:
        """Return the fitted level that a user's `tau` stands for."""
        found = min(self.taus, key=lambda known: abs(known - level(tau)))
        if abs(found - level(tau)) > 1e-14:
            raise InputError(
                f"These results have tau = {listing(self.taus)}, not {tau:g}. "
                f"res.decide({tau:g}) gives that level from the same posterior."
            )
        return found

    def marks(self, tau: float) -> Array | None:
        """Return the columns of this level's subset, or None if its family is empty."""
        if self.columns is not None:
            return self.columns
        smallest = self.decisions[tau].smallest
        return None if smallest is None else self.analysis.units.marks(smallest)

    @property
    def subsets(self) -> Array:
        """Those marks as (level, column), with none for an empty family."""
        nothing = np.zeros(len(self.matrix.names), bool)
        return np.array([nothing if (m := self.marks(tau)) is None else m for tau in self.taus])

    def members(self, tau: float) -> Array:
        """Return this level's acceptable subsets, as marks over the units."""
        decision = self.decisions[tau]
        return decision.subsets[decision.acceptable]

    def importance(self, tau: float) -> Array:
        """Return each unit's VI at a level. The paper's also counts where another term needs it."""
        if self.analysis.roles:
            return own_importance(self.members(tau), self.analysis.units)
        return importance(self.members(tau))

    def shares(self, taus: Sequence[float]) -> list[Array]:
        """Return how often each of these levels' candidates would be selected in another sample."""
        if self.analysis.roles:
            units, levels = self.analysis.units, (self.decisions[tau] for tau in taus)
            return [chances_of(each.subsets, _chances(each), units) for each in levels]
        analysis, known = self.analysis, self.analysis.remembered.setdefault("shares", {})
        wanted = [tau for tau in taus if tau not in known]
        work = functools.partial(candidate_shares, analysis.basis, analysis.units)
        with Runtime() as runtime:
            known.update(
                zip(wanted, runtime.map(work, [self.decisions[tau] for tau in wanted]), strict=True)
            )
        return [known[tau] for tau in taus]

    def _coefficients(self, action: _Action, tau: float, columns: Array, full: bool) -> Array:
        """Return an action's draws or their mean. A focus is the same with or without debiasing."""
        basis, moments = self.analysis.basis, self.decisions[tau].moments
        if not (self.analysis.debiased and (full or self.is_debiased)):
            return action(basis, moments, columns)
        coef = action(basis, self.analysis.debiased[self.taus.index(tau)], columns)
        if (focus := basis.in_focus & columns).any():
            change = action(basis, moments, focus)[..., focus] - coef[..., focus]
            coef[..., focus] += change
            if basis.intercept is not None:
                coef[..., basis.intercept] -= (
                    change @ basis.centre[focus] / basis.spread[basis.intercept]
                )
        return coef

    def _action(self, tau: float, *, full: bool) -> Array:
        columns = np.ones(len(self.matrix.names), bool) if full else self.marks(tau)
        if columns is None or tau in self.withheld:
            return np.full((len(self.posterior), len(self.matrix.names)), np.nan)
        draws = self._coefficients(posterior_action, tau, columns, full)
        if self.doubts:
            draws = doubt.added(draws, self.doubts[tau], self.analysis.basis, columns)
        return limited(draws, self.limits[tau], columns, tau) if self.limits else draws

    def _by_level(self, *, full: bool) -> Mapping[float, Array]:
        kept = max(_KEPT_CELLS // (len(self.posterior) * len(self.matrix.names)), 1)
        return OnDemand(self.taus, functools.partial(self._action, full=full), kept)

    @cached_property
    def draws(self) -> Mapping[float, Array]:
        """Draws of the subset's action as (draw, column), by level."""
        return self._by_level(full=False)

    @cached_property
    def full_draws(self) -> Mapping[float, Array]:
        """Draws of the full action, by level."""
        return self._by_level(full=True)

    @property
    def pooling(self) -> Pooling | None:
        """What intervals and tests need of any imputed copies."""
        return self.analysis.pooling

    @cached_property
    def missing_information(self) -> dict[float, Array]:
        """The share of each coefficient's variance that is between imputed copies, by level."""
        count = max(len(self.design.copies), 1)
        return {tau: missing_information(draws, count) for tau, draws in self.draws.items()}

    @cached_property
    def most_missing_information(self) -> float:
        """The largest such share with all terms."""
        by_level = self.full.missing_information.items()
        return float(np.max([own for tau, own in by_level if tau not in self.withheld], initial=0))

    def as_copy(self, copy: Design) -> Fit:
        """Return these actions, on the rows of another imputed copy."""
        return self._with(design=self.design.as_copy(copy))

    def _line(self, tau: float, *, full: bool) -> Array:
        columns = np.ones(len(self.matrix.names), bool) if full else self.marks(tau)
        if columns is None or tau in self.withheld:
            return np.full(len(self.matrix.names), np.nan)
        return self._coefficients(optimal_action, tau, columns, full)

    @cached_property
    def lines(self) -> dict[float, Array]:
        """The subset's optimal action, by level."""
        return {tau: self._line(tau, full=False) for tau in self.taus}

    @cached_property
    def full_lines(self) -> dict[float, Array]:
        """The optimal action with all terms, by level."""
        return {tau: self._line(tau, full=True) for tau in self.taus}

    def frame(self, by_level: Sequence[Array] | Array, index: Any = None) -> pd.DataFrame:
        """Return a frame with a column for each level, and by default a row for each column."""
        index = list(self.matrix.names) if index is None else index
        return pd.DataFrame(np.column_stack(list(by_level)), index, self.index)

    def bounds(self, by_level: Sequence[Array], index: Any) -> pd.DataFrame:
        """Return a frame with a lower and an upper end for each level."""
        columns = pd.MultiIndex.from_product([self.taus, ["lower", "upper"]], names=["tau", None])
        return pd.DataFrame(np.hstack(by_level), index, columns)

    @property
    def vi(self) -> Array:
        """Variable importance, as (level, column)."""
        units = self.analysis.units
        return np.array([_of_columns(units, self.importance(tau)) for tau in self.taus])

    @property
    def stability(self) -> Array:
        """How often each column would be selected in another sample, as (level, column)."""
        units, by_level = self.analysis.units, []
        if self.analysis.roles:
            by_unit = (with_needs(_chances(each), units) for each in self.decisions.values())
            return np.array([_of_columns(units, each) for each in by_unit])
        for decision, shares in zip(self.decisions.values(), self.shares(self.taus), strict=True):
            chosen = shares != 0
            of_columns = shares[chosen] @ units.marks(decision.subsets[chosen])
            by_level.append(of_columns.round(12))  # the shares sum to 1 only up to rounding
        return np.array(by_level)

    @cached_property
    def close_calls(self) -> Array:
        """Mark, as (level, column), the joint selection's choices that are not firm."""
        if not (self.analysis.roles and self.columns is None):
            return np.zeros_like(self.subsets)
        stability = self.stability
        return np.asarray(np.where(self.subsets, stability, 1 - stability) < FIRM)

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat and effective sample sizes."""
        return self.posterior.traced.diagnostics

    def fitted_for_checks(self, tau: float, line: Array) -> Array:
        """Return the fitted values that a check compares with the responses."""
        fitted = self.matrix.x @ line
        return fitted + self.offsets.for_checks(tau, line) if self.offsets.effects else fitted

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """The check of each level's line, or of the full one if the family is empty."""
        rows: list[dict[str, Any]] = []
        for tau in self.taus:
            lines = self.shrunk.full_lines if self.marks(tau) is None else self.shrunk.lines
            rows.append(
                checks.calibration(self.fitted_for_checks(tau, lines[tau]), self.design, tau)
            )
            if tau in self.withheld:  # it has no line that could fail
                rows[-1] |= {"share": np.nan, "calibrated": None, "check_loss": np.nan, "tied": 0.0}
        found = pd.DataFrame(rows, self.index)
        return found.astype({"calibrated": "boolean"}) if self.withheld else found

    @cached_property
    def prsquared(self) -> pd.Series:
        """The pseudo R-squared; of imputed copies, the mean of theirs."""
        fits = [self.as_copy(copy) for copy in self.design.copies] if self.pooling else [self]
        found = np.mean([each._loss_saved() for each in fits], axis=0)
        blind = [each.blind or bool(self.design.instruments) for each in self.follow_up.values()]
        return pd.Series(found, self.index, name="prsquared").mask(blind)

    def _loss_saved(self) -> list[float]:
        """Return 1 - the check loss of each level's line, over that of the best constant."""
        response, found = self.design.response, []
        constants = response.quantile(self.taus)
        for constant, (tau, line) in zip(constants, self.shrunk.lines.items(), strict=True):
            fitted = self.matrix.x @ line
            if self.offsets.effects:
                fitted += self.offsets.by_row(self.offsets.own_z, tau, line)
            found.append(1 - response.loss(fitted, tau) / response.loss(constant, tau))
        return found

    @cached_property
    def follow_up(self) -> dict[float, follow_up.FollowUp]:
        """How far the data reach at each level's full line. Of many columns, the selected count."""
        if self.design.response.bounds is None:
            return dict.fromkeys(self.taus, follow_up.FollowUp())
        columns = np.ones(len(self.matrix.names), bool)
        if self.design.dependence.rows < FEW * len(columns):
            columns = np.any(Fit(self.analysis).subsets, axis=0)
        return {
            tau: follow_up.of_line(self.design, self.fitted_for_checks(tau, line), columns)
            for tau, line in self.shrunk.full_lines.items()
        }

    @property
    def repetition(self) -> float:
        """By how much the model divided the weights, since some rows repeat others."""
        plan = self.posterior.origin.plan
        return plan.repetition if plan else 1.0

    @cached_property
    def checkable(self) -> dict[float, Array]:
        """The `checked` values of the full lines that the data identify."""
        lines = self.shrunk.full_lines.items()
        return {
            tau: self.fitted_for_checks(tau, line)
            for tau, line in lines
            if self.follow_up[tau].identified
        }

    @property
    def central_fit(self) -> tuple[float, Array] | None:
        """The one of those levels that is nearest to the median, with its values."""
        return min(self.checkable.items(), key=lambda each: abs(each[0] - 0.5), default=None)

    @cached_property
    def local_misfits(self) -> dict[float, checks.LocalMisfit]:
        """The levels at which the full line is far off in a part of the data."""
        if self.design.instruments:  # their share is tau given the instruments, and not given x
            return {}
        shown = {tau: own for tau, own in self.checkable.items() if tau not in self.withheld}
        return checks.local_misfits(self.design, self.shrunk.full_lines, shown, self.repetition)

    @property
    def departures(self) -> dict[str, str]:
        """For each option at which "auto" left the paper's choice, the reason."""
        analysis, origin = self.analysis, self.posterior.origin
        reasons = dict(origin.departures)
        if (analysis.options.loss, analysis.loss) == ("auto", "density"):
            reasons["loss"] = origin.advice["loss"]
        anchors = zip(self.taus, analysis.options.anchor, analysis.decisions, strict=True)
        moved = [
            tau
            for tau, asked, each in anchors
            if (asked, each.anchor) == ("auto", "linear")
            and (not analysis.roles or "anchor" in origin.advice or each.linear_prob < each.eps)
        ]
        if moved:
            curved = f"the full line misses the model's curved quantiles at tau = {listing(moved)}"
            reasons["anchor"] = origin.advice.get("anchor", curved)
        return reasons
