"""The results class, which joins the estimates to their reports and to their model."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ._analysis.fit import Fit
from ._decision.family import smallest_common
from ._design.raw import RawInput
from ._draws import Draws
from ._level import LevelResults
from ._models.options import has_scale
from ._questions import decomposition, marginal, population
from ._questions.among import marks_by_copy
from ._questions.contrasts import Contrasts
from ._questions.nonlinear import AdditiveAction, TreeAction
from ._questions.over_copies import averaged
from ._questions.prediction import Predictions
from ._report import coefficients, export, methods, population_methods
from ._report.effects import MarginalEffects, PopulationEffects
from ._report.labels import text_of
from ._report.options import TableOptions, table_options
from ._report.plots import Plots
from ._report.prose import Prose
from ._report.table import Table
from ._shared.arguments import fraction, levels, names, strict
from ._shared.errors import InputError, InputTypeError, warn
from ._shared.numeric import Array
from ._storage import archive

if TYPE_CHECKING:
    import pandas as pd

    from ._report.summary import Summary

_INSTEAD = {
    "get_prediction": "Use res.predict, res.predict_bands or res.prediction_interval.",
    "get_margeff": "Use res.marginal_effects().",
    "get_robustcov_results": "Give cluster=, time= or sampling_weights= to bqrss.quantreg.",
    "summary2": "Use res.summary() or res.table().",
    **dict.fromkeys(["rsquared", "rsquared_adj"], "Use res.prsquared, or res.at(tau).prsquared."),
    **dict.fromkeys(["aic", "bic", "llf"], "Compare formulas by res.model.cross_validate(tau)."),
    **dict.fromkeys(["q", "df_model", "df_resid"], "Take one level first, with res.at(tau)."),
}


class Model(Protocol):
    """What results know of the `BayesQuantReg` that made them."""

    @property
    def formula(self) -> str | None:
        """The formula as given."""

    @property
    def endog(self) -> pd.Series:
        """The response."""

    @property
    def exog(self) -> pd.DataFrame:
        """The design matrix."""

    @property
    def fit(self) -> Callable[..., BayesQuantRegResults]:
        """The method that fits it."""

    @property
    def cross_validate(self) -> Callable[..., pd.DataFrame]:
        """The method that scores it on held-out rows."""


class BayesQuantRegResults(Predictions, Contrasts):
    """The results of `BayesQuantReg.fit`, for one quantile level or many.

    Frames have a row for each design column and a column for each tau. The coefficients are those
    of each level's smallest acceptable subset; `full` and `project` give other subsets.
    """

    def __init__(self, model: Model, fit: Fit, source: RawInput) -> None:
        super().__init__(fit)
        self._model, self._source = model, source

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            if name in _INSTEAD:
                raise AttributeError(f"bqrss results have no {name}. {_INSTEAD[name]}")
            return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        return (
            f"<BayesQuantRegResults: {self._fit.design.response.name} at tau = {list(self.taus)}>"
        )

    def _repr_html_(self) -> str:
        return self.table().as_html()

    def _repr_latex_(self) -> str:
        return self.table().as_latex()

    def _with(self, columns: Array, searched: bool = False) -> BayesQuantRegResults:
        fit = Fit(self._fit.analysis, columns, searched)
        return BayesQuantRegResults(self._model, fit, self._source)

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._model

    @property
    def posterior(self) -> Draws:
        """The draws, which another fit can take as its `posterior`."""
        return Draws(self._fit.posterior)

    @property
    def options(self) -> dict[str, Any]:
        """Arguments with every "auto" settled: ``res.model.fit(**res.options)`` repeats the fit."""
        analysis = self._fit.analysis
        anchors = tuple(decision.anchor for decision in analysis.decisions)
        return {
            "tau": self.taus,
            "posterior": self.posterior if analysis.seed is None else analysis.draws.origin.model,
            "seed": analysis.seed,
            **replace(analysis.options, loss=analysis.loss, anchor=anchors).arguments(),
        }

    @property
    def full(self) -> BayesQuantRegResults:
        """The results for all terms, whose intervals involve no selection."""
        return self._with(np.ones(len(self._fit.matrix.names), bool))

    @property
    def plot(self) -> Plots:
        """The plots, such as ``res.plot.coefficients()``. They need matplotlib."""
        return Plots(self._fit, self._source)

    def at(self, tau: float) -> LevelResults:
        """Return one level, with the names and the shapes of statsmodels' results.

        Parameters
        ----------
        tau : float
            One of the fitted levels. ``res.full.at(tau)`` has all terms, as statsmodels does.

        Returns
        -------
        LevelResults

        Examples
        --------
        >>> import bqrss
        >>> res = bqrss.quantreg("foodexp ~ income", bqrss.datasets.load("engel")).fit(seed=1)
        >>> round(float(res.full.at(0.5).params["income"]), 1)
        0.6
        """
        fit = self._fit
        one = Fit(fit.analysis.at(fit.level(tau)), fit.columns, fit.searched)
        return LevelResults(one, self._model)

    def project(self, terms: Any) -> BayesQuantRegResults:
        """Return the results for a subset of your own.

        With under 10 rows for each column its estimates are debiased, like those of `full`. With
        more than 0.7 columns for each row they cannot be. They then describe the shrunk line, and
        have no tests: use `full`, or fit a model of these terms alone.

        Parameters
        ----------
        terms : str or list of str
            Terms or single columns. The intercept, a curve's line and the terms with random slopes
            are added, and with instruments the endogenous terms and fixed effects; nothing else is.

        Returns
        -------
        BayesQuantRegResults
        """
        columns = np.arange(len(self._fit.matrix.names)) == self._fit.matrix.intercept
        for name in names("terms", terms):
            columns[self._fit.matrix.columns_of(name, "terms")] = True
        columns |= self._fit.design.in_every_subset
        return self._with(self._fit.matrix.with_lines(columns))

    def common_subset(self) -> BayesQuantRegResults:
        """Return the results for the smallest candidate that is acceptable at every level.

        Under the joint selection that has each term which some level selects. Under the paper's
        rule there may be none. If the anchor is "auto", it then warns and turns to the linear one.

        Returns
        -------
        BayesQuantRegResults
        """
        analysis = self._fit.analysis
        if analysis.roles and (own := Fit(analysis).subsets).any():
            return self._with(np.max(own, axis=0), searched=True)
        shown = [each for tau, each in self._fit.decisions.items() if tau not in self._fit.withheld]
        subset = smallest_common(analysis.basis, analysis.units, shown or analysis.decisions)
        if (
            subset is None
            and analysis.options.safeguards
            and set(analysis.options.anchor) == {"auto"}
        ):
            warn(
                "No candidate matches the model at every level, so anchor='linear' is used at all."
            )
            return self.decide(self.taus, anchor="linear").common_subset()
        if subset is None:
            raise InputError(
                "No candidate is acceptable at every level. Refit with anchor='linear', a margin "
                "eta or fewer levels, or use res.full."
            )
        return self._with(analysis.units.marks(subset), searched=True)

    def decide(self, tau: Any, **options: Any) -> BayesQuantRegResults:
        """Run the decision analysis at other levels, on the same posterior.

        Results from `full` or `project` keep their terms.

        Parameters
        ----------
        tau : float or list of float
            The levels.
        **options
            Arguments of `BayesQuantReg.fit` to change. The others stay as this fit was given them.
            Another `safeguards` needs a new fit of LL-LS, since they shape its posterior.

        Returns
        -------
        BayesQuantRegResults
        """
        kept = self._fit.analysis.options.arguments()
        origin = self._fit.posterior.origin
        other = options.get("safeguards", kept["safeguards"]) != kept["safeguards"]
        if other and "posterior" not in options and has_scale(origin.model):
            raise InputError(
                "decide keeps the posterior, and the safeguards chose its model and its "
                f"corrections. Sample anew, with res.model.fit(tau, safeguards="
                f"{options['safeguards']}). To change the decision analysis alone, add "
                "posterior=res.posterior."
            )
        decided = self._model.fit(tau, **{**kept, "posterior": self.posterior, **options})
        fit = self._fit
        return decided if fit.columns is None else decided._with(fit.columns, fit.searched)

    @strict
    def marginal_effects(
        self, variable: Any = None, *, by: Any = None, at: Any = None, alpha: float = 0.05
    ) -> MarginalEffects:
        """Return a variable's average effect on each quantile, through every term that it enters.

        That is the slope of a numeric variable, the contrast of 1 with 0, or that of each level of
        a factor with its baseline. It is averaged over the fit's rows, under its weights, and the
        intervals take those rows as given.

        Parameters
        ----------
        variable : str or list of str, optional
            Columns of the data; by default all that the terms read.
        by : str or list of str, optional
            Average within the groups of these columns.
        at : dict, optional
            Values to which variables are set in every row. A list of values gives a row for each.
        alpha : float, default 0.05
            The probability outside each interval.

        Returns
        -------
        DataFrame
            `tau`, `name`, a column for each of `by` and each list in `at`, `coef`, `sd`, `lower`
            and `upper`. A row is NaN if the subset has none of the variable's terms; ``res.full``
            has them all. It is NaN too, with a warning, if fixed effects absorb the variable or
            it has no slope. The frame also has `table`, `as_latex` and the other ``as_`` methods.

        Examples
        --------
        >>> import bqrss
        >>> model = bqrss.quantreg("foodexp ~ np.log(income)", bqrss.datasets.load("engel"))
        >>> list(model.fit(0.5, seed=1).marginal_effects("income"))
        ['tau', 'name', 'coef', 'sd', 'lower', 'upper']
        """
        request = marginal.EffectsQuery(variable, by, at, self._source.data)
        answer = averaged(self._fit, lambda each: marginal.effects(each, request, alpha), alpha)
        title = "Average marginal effects on the quantiles"
        meaning = (
            f"With {', '.join(f'{name} = {value}' for name, value in at.items())}." if at else ""
        )
        return MarginalEffects._of(answer, self._fit, alpha, title, meaning, of_subset=True)

    @strict
    def population_effects(
        self, variable: Any = None, *, new: Any = None, among: Any = None, alpha: float = 0.05
    ) -> PopulationEffects:
        """Return what a change of the covariates would do to the quantiles of all rows together.

        A factor or a 0/1 variable compares everyone at a level with everyone at the baseline. Any
        other number gives the slope of a small shift. The effects are doubly robust: they are right
        if the formula is, or if the weights are that make the rows like the changed ones. This uses
        all terms, or those of `project`.

        Among heaped responses, a contrast is the difference of two responses, and a slope is that
        of the responses with their ties spread out.

        Parameters
        ----------
        variable : str or list of str, optional
            Columns of the data; by default all that the terms read.
        new : DataFrame, dict or array, optional
            In place of a variable, rows to compare with the fit's own. Under the index of those,
            they are the same rows changed, and have their weights. Else they are another sample,
            and in a weighted fit must have the weights' column.
        among : array of bool or str, optional
            The rows that make the population, such as the treated: a mask, a column of the data,
            or a condition such as ``"treat == 1"``. Each imputed copy applies a column or a
            condition to its own values. Rows may not be picked by their response.
        alpha : float, default 0.05
            The probability outside each interval.

        Returns
        -------
        DataFrame
            `tau`, `name`, `coef`, `sd`, `lower` and `upper`, with the methods and the NaN of
            `marginal_effects`, and a paragraph for a paper as ``methods()``.

        Warns
        -----
        BqrssWarning
            If an effect is withheld, as NaN, since the rows hardly overlap. Or if so few rows lie
            beyond a quantile that its effect rests on the formula alone.

        References
        ----------
        Chernozhukov, V., Fernández-Val, I. and Melly, B. (2013). Inference on counterfactual
        distributions. Econometrica 81, 2205-2268.

        Firpo, S. (2007). Efficient semiparametric estimation of quantile treatment effects.
        Econometrica 75, 259-276.
        """
        fit, alpha = self._fit, fraction("alpha", alpha)
        marks = marks_by_copy(fit.design, among, self._source)
        answer = averaged(
            fit, lambda each, own: population.effects(each, variable, new, own, alpha), alpha, marks
        )
        wording = population_methods.of_effects(fit, answer, marks, new is not None)
        return PopulationEffects._worded(answer, fit, alpha, wording)

    @strict
    def decompose(
        self, group: str, *, reference: Any = None, detail: Any = False, alpha: float = 0.05
    ) -> PopulationEffects:
        """Split the gap between two groups' observed quantiles into composition and structure.

        "composition" is how far the reference's quantiles would move if it had the other group's
        covariates, which is doubly robust as in `population_effects`. "structure" is the rest.
        This uses all terms, or those of `project`.

        Parameters
        ----------
        group : str
            A variable of the model with two levels.
        reference : optional
            The level that is subtracted; by default the baseline.
        detail : bool or dict, default False
            Whether to split both parts by term. A dict also joins terms under labels, as in
            ``{"Experience": ["exper", "I(exper**2)"]}``.
        alpha : float, default 0.05
            The probability outside each interval.

        Returns
        -------
        DataFrame
            As from `population_effects`, with its warnings. `name` is "total", "composition" or
            "structure", and with `detail` also "composition: x" and "structure: x" for each term.
            "composition: remainder" and "structure: Intercept" are what the terms leave, which
            includes any random group effects. With tied responses, the remainder also holds the
            steps of the composition. A 0/1 column counts as a number, unless it is in ``C()``.

        References
        ----------
        Firpo, S., Fortin, N. M. and Lemieux, T. (2018). Decomposing wage distributions using
        recentered influence function regressions. Econometrics 6, 28.
        """
        fit, alpha = self._fit, fraction("alpha", alpha)
        answer = averaged(
            fit, lambda each: decomposition.decompose(each, group, reference, detail, alpha), alpha
        )
        wording = population_methods.of_gap(fit, answer, decomposition.gap(fit, group, reference))
        return PopulationEffects._worded(answer, fit, alpha, wording)

    @strict
    def additive(self, tau: float, *, df: int = 6) -> AdditiveAction:
        """Summarise one level's quantiles by a spline in each numeric variable.

        It can follow only the curves that the posterior has: see ``LLLS(location=...)``.

        Parameters
        ----------
        tau : float
            One of the fitted levels.
        df : int, default 6
            The degrees of freedom of each curve.

        Returns
        -------
        AdditiveAction
        """
        return AdditiveAction(self._fit, self._fit.level(tau), df)

    @strict
    def tree(self, tau: float, *, leaves: int = 8) -> TreeAction:
        """Summarise one level's quantiles by a small regression tree. It needs scikit-learn.

        Parameters
        ----------
        tau : float
            One of the fitted levels.
        leaves : int, default 8
            The most leaves to grow.

        Returns
        -------
        TreeAction
        """
        return TreeAction(self._fit, self._fit.level(tau), leaves)

    @table_options("digits", "hpd", "rename")
    def summary(self, alpha: float = 0.05, **options: Any) -> Summary:
        """Return a header, a table for each level, and notes.

        Parameters
        ----------
        alpha : float, default 0.05
            The probability outside each interval.
        **options
            `digits`, `hpd` and `rename`, of the `TableOptions`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use `as_html`, `as_latex`, `as_markdown` or `as_csv`.
        """
        from ._report.summary import summarise

        return summarise(self._fit, TableOptions(alpha=alpha, **options))

    @table_options()
    def table(self, tau: Any = None, **options: Any) -> Table:
        """Return the coefficients side by side, with a column for each level.

        Parameters
        ----------
        tau : float or list of float, optional
            The levels to show; by default all.
        **options
            Any of the `TableOptions`.

        Returns
        -------
        Table
        """
        return compare({"": self}, tau, **options)

    def methods(self) -> Prose:
        """Return a paragraph for a paper: what this fit did and assumes, with references.

        Returns
        -------
        Prose
            Print it, or use `as_text`, `as_latex`, `as_markdown` or `as_html`.
        """
        return methods.paragraph(self._fit)

    def to_arviz(self) -> Any:
        """Export the posterior to ArviZ.

        Returns
        -------
        InferenceData or DataTree
            Its posterior has `coef` by tau and column, and the model's parameters as `model`.
        """
        return export.to_arviz(self._fit)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results to a file that `bqrss.load` opens.

        The file is a zip of JSON and plain arrays, and holds the rows and columns of the data that
        the fit used. An earlier file at `path` is replaced only once the new one is complete.

        Your own functions, `moves` and the recipe of a ready-made design matrix are not saved.
        Draws that rest on a Python object are saved at the fitted levels alone.

        Parameters
        ----------
        path : path
            Where to write; ``.bqrss`` is the usual ending.
        """
        archive.write(path, self._fit)


@table_options()
def compare(fits: Any, tau: Any = None, **options: Any) -> Table:
    """Return one table of several fits, with a column for each fit and level.

    Parameters
    ----------
    fits : dict or list of BayesQuantRegResults
        The fits, by the names to show. Those in a list are numbered.
    tau : float or list of float, optional
        The levels to show; by default all.
    **options
        Any of the `TableOptions`.

    Returns
    -------
    Table
    """
    if isinstance(fits, list | tuple):
        fits = {f"({at})": res for at, res in enumerate(fits, 1)}
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(r, BayesQuantRegResults | LevelResults) for r in fits.values())
    ):
        raise InputTypeError("fits must be a list of results, or a dict from names to results.")
    named = {text_of(name): res._fit for name, res in fits.items()}
    taus = None if tau is None else levels(tau)
    return coefficients.table(named, taus, TableOptions(**options))
