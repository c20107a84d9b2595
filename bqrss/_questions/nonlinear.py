"""Additive and tree actions, for quantiles that lines describe poorly (section 2.4)."""

from __future__ import annotations

import abc
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._analysis.intervals import bands, describe
from .._decision import rubin
from .._decision.actions import match_probability, posterior_action
from .._decision.full import with_slopes
from .._decision.moments import Basis
from .._decision.projection import accumulate
from .._design.formula import syntax
from .._design.new_rows import newdata
from .._shared.arguments import count, strict
from .._shared.errors import InputError, nearest, require
from .._shared.numeric import Array, quantile
from .._shared.runtime import Runtime
from .instruments import refuse_if_limited

_MOST_DF, _MOST_LEAVES, _MOST_POINTS = (
    200,
    1000,
    100_000,
)  # each is a column, or a row, of all draws


class _Action(abc.ABC):
    """The projection of one level's quantiles on columns made from the design's."""

    def _fit(self, res: Fit, tau: float, intercept: int | None) -> None:
        self._design, decision = res.design, res.decisions[tau]
        x = self._expand(res.matrix.x)
        with Runtime() as runtime:
            basis = Basis.of(x, res.analysis.basis.weights, intercept)
            quantiles = res.analysis.typical(tau, res.shrunk.full_draws[tau])
            (moments,) = with_slopes(basis, accumulate(x, basis, quantiles, runtime), [None])
        self._coef = posterior_action(basis, moments, np.ones(x.shape[1], bool))
        self._pooling = res.pooling
        if res.pooling:
            self._coef = rubin.stretched(np.array_split(self._coef, res.pooling.copies))
        nothing = np.zeros((1, len(moments.mean)))
        self.tau, self.linear_prob, self._eta = tau, decision.linear_prob, decision.eta
        self.prob = float(match_probability(moments, nothing, "model", decision.eta)[0])

    @abc.abstractmethod
    def _expand(self, x: Array) -> Array:
        """Return the action's columns for complete rows of the design."""

    @strict
    def predict(self, new: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Predict the quantile, with a credible band.

        Parameters
        ----------
        new : DataFrame, dict or array, optional
            The covariates; by default the model's own rows.
        alpha : float, default 0.05
            The probability outside the band.

        Returns
        -------
        DataFrame
            `fit`, `lower` and `upper` for each row of `new`; NaN if a covariate is missing. With
            group effects, they are those of a typical group.
        """
        rows = newdata.covariates(self._design, new)
        complete, values = ~np.isnan(rows.x).any(axis=1), np.full((len(rows.x), 3), np.nan)
        if complete.any():
            x = self._expand(rows.x[complete])
            values[complete] = np.column_stack(
                [x @ self._coef.mean(axis=0), bands(x, self._coef, alpha, self._pooling)]
            )
        return pd.DataFrame(values, rows.index, ["fit", "lower", "upper"])

    def _heading(self, kind: str) -> str:
        whose = ", in a typical group" if self._design.groups else ""
        return (
            f"{kind} action for {self._design.response.name} at tau = {self.tau:g}{whose}\n"
            f"P(D <= {self._eta:g}): {self.prob:.3f} (linear action: {self.linear_prob:.3f})\n"
        )


def _printed(frame: pd.DataFrame, **options: Any) -> str:
    return frame.to_string(float_format="{:.4g}".format, **options)


class AdditiveAction(_Action):
    """A cubic spline in each numeric variable, beside the other terms. Print it for a summary.

    Attributes
    ----------
    tau : float
        The level.
    prob, linear_prob : float
        P(D <= eta) against the model's quantiles, for this action and for the full linear one.
    curves : tuple of str
        The columns that have a spline.
    """

    def __init__(self, res: Fit, tau: float, df: int) -> None:
        refuse_if_limited(res, tau, "A nonlinear action")
        matrix, known, inner = (
            res.matrix,
            set(res.design.frame.columns),
            count("df", df, 3, _MOST_DF) - 3,
        )
        reads = [
            frozenset(u.name for u in syntax.uses(term, known) if u.name in known)
            for term in matrix.terms
        ]
        self._knots: dict[int, Array] = {}
        self._siblings: dict[int, list[int]] = {}
        for j, term in enumerate(matrix.terms):
            alone = matrix.terms.count(term) == 1 and len(matrix.factors[term]) == 1
            taken = any(j in group for group in self._siblings.values())
            if alone and not taken and len(distinct := np.unique(matrix.x[:, j])) > df + 1:
                places = np.quantile(distinct, np.linspace(0, 1, inner + 2))
                self._knots[j] = np.pad(places, 3, mode="edge")
                same = [k for k, read in enumerate(reads) if len(read) == 1 and read == reads[j]]
                self._siblings[j] = same or [j]  # x and I(x**2) make one curve
        if not self._knots:
            raise InputError(
                f"No term is a numeric column with more than {df + 1} values, so there is nothing "
                "to bend. Lower df, or use res.tree(tau)."
            )
        self.curves = tuple(matrix.names[j] for j in self._knots)
        self._fit(res, tau, matrix.intercept)

    def _expand(self, x: Array) -> Array:
        from scipy.interpolate import BSpline

        # Without its two end functions, each basis adds to the line and vanishes outside the data.
        bases = [
            BSpline.design_matrix(x[:, j].clip(knots[0], knots[-1]), knots, 3).toarray()[:, 1:-1]
            for j, knots in self._knots.items()
        ]
        return np.hstack([x, *bases])

    @strict
    def curve(self, name: str, alpha: float = 0.05, points: int = 50) -> pd.DataFrame:
        """Return one variable's effect, centred on its mean over the data.

        Parameters
        ----------
        name : str
            One of `curves`.
        alpha : float, default 0.05
            The probability outside the band.
        points : int, default 50
            At how many of the variable's quantiles.

        Returns
        -------
        DataFrame
            `effect`, `lower` and `upper`, indexed by the variable.
        """
        if name not in self.curves:
            raise InputError(f"{name!r} has no curve. {nearest(name, self.curves)}")
        x, k = self._design.matrix.x, self.curves.index(name)
        j, width = list(self._knots)[k], (self._coef.shape[1] - x.shape[1]) // len(self.curves)
        own = [*self._siblings[j], *range(x.shape[1] + k * width, x.shape[1] + (k + 1) * width)]
        values, first = np.unique(x[:, j], return_index=True)
        wanted = quantile(
            x[:, j],
            self._design.weights,
            np.linspace(0, 1, count("points", points, 2, _MOST_POINTS)),
        )
        rows = first[np.searchsorted(values, np.unique(wanted))]
        columns = self._expand(x)[:, own]
        columns = columns[rows] - np.average(columns, axis=0, weights=self._design.weights)
        table = describe(self._coef[:, own] @ columns.T, alpha, self._pooling).rename(
            columns={"coef": "effect"}
        )
        return table[["effect", "lower", "upper"]].set_axis(pd.Index(x[rows, j], name=name))

    def __repr__(self) -> str:
        names, parts = self._design.matrix.names, [self._heading("Additive")]
        for name in self.curves:
            table = self.curve(name, points=7).reset_index(allow_duplicates=True)
            parts.append(f"Effect of {name}, with a 95% band\n{_printed(table, index=False)}\n")
        curved = {k for group in self._siblings.values() for k in group} | {
            self._design.matrix.intercept
        }
        if rest := [j for j in range(len(names)) if j not in curved]:
            table = describe(self._coef[:, rest], 0.05, self._pooling).set_axis(
                [names[j] for j in rest]
            )
            parts.append(f"Linear terms\n{_printed(table.iloc[:, :4])}\n")
        return "\n".join(parts).rstrip()


class TreeAction(_Action):
    """A small regression tree on the design's columns. Print it for its rules.

    Attributes
    ----------
    tau : float
        The level.
    prob, linear_prob : float
        P(D <= eta) against the model's quantiles, for this action and for the full linear one.
    """

    def __init__(self, res: Fit, tau: float, leaves: int) -> None:
        refuse_if_limited(res, tau, "A nonlinear action")
        basis = res.analysis.basis
        self._centre, self._spread = basis.centre, np.abs(basis.spread)  # the tree works in float32
        fitted = res.analysis.typical_mean(tau, res.shrunk.full_draws[tau])
        self._tree = require("sklearn.tree", "tree").DecisionTreeRegressor(
            max_leaf_nodes=count("leaves", leaves, 2, _MOST_LEAVES),
            min_samples_leaf=max(2, res.design.nobs // 100),
            random_state=0,
        )
        target = (fitted - fitted.mean()) / (fitted.std() or 1.0)
        self._tree.fit((res.matrix.x - self._centre) / self._spread, target, basis.weights)
        self._ends = np.flatnonzero(self._tree.tree_.children_left < 0)
        self._fit(res, tau, None)

    def _expand(self, x: Array) -> Array:
        return (self._tree.apply((x - self._centre) / self._spread)[:, None] == self._ends).astype(
            float
        )

    @strict
    def leaves(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the leaves.

        Parameters
        ----------
        alpha : float, default 0.05
            The probability outside each interval, which takes the splits as given.

        Returns
        -------
        DataFrame
            `rows`, `fit`, `lower` and `upper`, indexed by each leaf's rule.
        """
        tree, matrix = self._tree.tree_, self._design.matrix
        rules: dict[int, str] = {}

        def visit(node: int, limits: dict[int, tuple[float, float]]) -> None:
            if tree.children_left[node] < 0:
                rules[node] = " and ".join(
                    _rule(matrix.names[j], *bounds) for j, bounds in limits.items()
                )
                return
            j = tree.feature[node]
            cut, (low, high) = (
                tree.threshold[node] * self._spread[j] + self._centre[j],
                limits.get(j, (-np.inf, np.inf)),
            )
            visit(tree.children_left[node], {**limits, j: (low, cut)})
            visit(tree.children_right[node], {**limits, j: (cut, high)})

        visit(0, {})
        table = describe(self._coef, alpha, self._pooling).rename(columns={"coef": "fit"})
        table = table.assign(rows=self._expand(matrix.x).sum(axis=0).astype(np.int64)).set_axis(
            self._ends
        )
        labels = [rule or "all rows" for rule in rules.values()]
        return table.loc[list(rules), ["rows", "fit", "lower", "upper"]].set_axis(labels)

    def __repr__(self) -> str:
        return f"{self._heading('Tree')}\n{_printed(self.leaves())}"


def _rule(name: str, low: float, high: float) -> str:
    if np.isinf(high):
        return f"{name} > {low:.6g}"
    return f"{name} <= {high:.6g}" if np.isinf(low) else f"{low:.6g} < {name} <= {high:.6g}"
