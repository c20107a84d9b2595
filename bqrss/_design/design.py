"""The design: the response, the matrix, and which input rows they come from."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._shared.numeric import Array, row_kinds
from .formula.derived import group_keys
from .formula.side import Side
from .formula.syntax import unquoted, uses
from .matrix.instruments import Instruments
from .matrix.terms import Matrix
from .response.observed import Response
from .sampling.dependence import Dependence
from .sampling.groups import Factor, connected
from .sampling.lags import Panel
from .sampling.survey import Survey


@dataclass(frozen=True)
class Extras:
    """What a model's own formulas make of the data: matrices by role, and groups in the scale."""

    matrices: dict[str, Matrix] = field(default_factory=dict)
    scale_groups: tuple[Factor, ...] = ()


@dataclass(frozen=True)
class Design:
    """Everything that a fit takes from the data.

    Attributes
    ----------
    index, used : Index, array of bool
        The labels of all input rows, and which of them are in the fit.
    zero_weight : int
        How many of the rows not used were complete but had weight 0.
    frame : DataFrame
        The used rows of the columns that formulas read.
    sides : tuple of Side
        The formula's response and right-hand side; empty for arrays.
    survey : Survey, optional
        The clusters and strata, if there are any or the weights are sampling weights.
    groups : tuple of Factor
        The formula's factors with random or fixed effects.
    gaps : dict
        How many values are missing in each column that lacks any.
    remedy : str
        What imputing would do for the rows that those gaps cost, if they are many.
    cautions : tuple of str
        Warnings that only the input itself could show.
    weights_name : str
        The column that the weights came from, if they came from one.
    factor_levels : dict
        The levels of each factor among the terms, in order.
    copies : tuple of Design
        The designs of all imputed copies of the data, if there are any. This one is the first.
    imputed : dict
        How many values were imputed, or differ between those copies, in each column that has any.
    own_imputer : bool
        Whether bqrss made the copies.
    learnt_from : array of int, optional
        The rows, of the copies stacked, that gave the terms their centres and knots; else all.
    instruments : Instruments, optional
        With these, `sides` goes on with the controls and instruments, and the controls alone.
    panels : dict
        The units and dates that lag() follows, by the name of each part in the sides' `derived`.
        In a part that has none, it follows the order of the rows.
    carried : tuple, optional
        The engine and specification of a ready-made design matrix.
    """

    response: Response
    matrix: Matrix
    index: pd.Index
    used: Array
    zero_weight: int
    frame: pd.DataFrame
    formula: str | None = None
    sides: tuple[Side, ...] = ()
    survey: Survey | None = None
    groups: tuple[Factor, ...] = ()
    gaps: dict[str, int] = field(default_factory=dict)
    remedy: str = ""
    cautions: tuple[str, ...] = ()
    weights_name: str = ""
    factor_levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    copies: tuple[Design, ...] = ()
    imputed: dict[str, int] = field(default_factory=dict)
    own_imputer: bool = False
    learnt_from: Array | None = None
    instruments: Instruments | None = None
    panels: dict[str, Panel] = field(default_factory=dict)
    carried: tuple | None = None

    @property
    def nobs(self) -> int:
        """The number of rows in the fit."""
        return len(self.matrix.x)

    @property
    def weights(self) -> Array:
        """The rows' weights, for describing the data."""
        return self.response.weights

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "carried": None}  # patsy's specifications cannot be pickled

    @property
    def sampled(self) -> bool:
        """Whether the weights are sampling weights."""
        return self.survey is not None and self.survey.weighted

    @property
    def frequencies(self) -> bool:
        """Whether the rows have frequency weights, not all of them 1."""
        return not self.sampled and bool((self.weights != 1).any())

    @property
    def outcomes(self) -> set[str]:
        """The names that the response is made of, without covariates and a lag's units or dates."""
        if not self.sides:
            return {self.response.name} - set(self.matrix.names)
        left, right = self.sides[:2]
        code = left.restore(left.text)
        names = {use.name for use in uses(code, set(self.frame.columns)) if not use.called}
        places = (name for each in self.panels.values() for name in (*each.units, each.time))
        others = {*right.variables(names), *group_keys(code, names), *places}
        return names - others - {"np", "pd", *left.constants, *left.functions}

    @cached_property
    def dependence(self) -> Dependence:
        """What the weights, the survey and the groups mean together."""
        return Dependence.of(self.response, self.survey, self.groups, self.matrix.x)

    @cached_property
    def free_rows(self) -> int:
        """How many distinct rows any fixed effects leave to least squares."""
        distinct = row_kinds(np.column_stack([self.matrix.x, self.response.values])).max() + 1
        return max(int(distinct) - sum(len(each) - 1 for each in self.groups if each.fixed), 1)

    @property
    def group_codes(self) -> dict[str, Array]:
        """Each row's group, by the name of each factor. With instruments those are dummies."""
        names = (
            [unquoted(term[2:-1]) for term in self.instruments.fixed] if self.instruments else []
        )
        as_dummies = {name: pd.factorize(self.frame[name])[0] for name in names}
        return {factor.name: factor.codes for factor in self.groups} | as_dummies

    @property
    def has_random_slopes(self) -> bool:
        """Whether some group term has more than intercepts."""
        return any(factor.slopes for factor in self.groups)

    @property
    def in_every_subset(self) -> Array:
        """Mark the columns that instruments or random slopes need, and that no subset may lack."""
        if self.instruments:
            return self.instruments.in_every_subset(self.matrix)
        places = [j for factor in self.groups if factor.slopes for j in factor.slopes.places]
        return np.isin(np.arange(len(self.matrix.names)), places)

    @property
    def terms_in_every_subset(self) -> set[str]:
        """The terms of those columns."""
        return {self.matrix.terms[j] for j in np.flatnonzero(self.in_every_subset)}

    @cached_property
    def connected(self) -> dict[tuple[str, str], tuple[Array, Array]]:
        """`groups.connected` of a fixed factor and any other, by their names."""
        pairs = itertools.permutations(self.groups, 2)
        return {(a.name, b.name): connected(a.codes, b.codes) for a, b in pairs if a.fixed}

    @property
    def all_rows(self) -> pd.DataFrame:
        """The rows that the terms took their levels, centres and knots from."""
        if not self.copies:
            return self.frame
        rows = pd.concat([each.frame for each in self.copies], ignore_index=True)
        if self.learnt_from is None:
            return rows
        return rows.iloc[self.learnt_from].reset_index(drop=True)

    def as_copy(self, copy: Design) -> Design:
        """Return this design with another of its copies in the first's place."""
        return replace(
            self, response=copy.response, matrix=copy.matrix, frame=copy.frame, groups=copy.groups
        )

    def expand(self, values: Array) -> Array:
        """Spread values for the used rows over all input rows, with NaN in the others."""
        spread = np.full((len(self.used), *values.shape[1:]), np.nan)
        spread[self.used] = values
        return spread
