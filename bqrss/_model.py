"""The model class: a design, and the calls that fit it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ._analysis.fit import Fit
from ._analysis.options import Options
from ._design import arrays, build, raw, stacks
from ._design import copies as of_copies
from ._design.copies import MOST_COPIES
from ._design.defaults import as_asked, with_dependence
from ._design.design import Design, Extras
from ._design.sampling.rows import ByRow
from ._draws import Draws
from ._fitted import BayesQuantRegResults
from ._given import Given, checked, levels_for, units_for
from ._imputation import chain as imputation
from ._imputation import obstacles, variables
from ._method import analyse
from ._models.options import (
    LLLS,
    AsymmetricLaplace,
    formulas,
    has_scale,
)
from ._notes.collect import notes, of_input
from ._notes.groups import dummies
from ._notes.note import Note
from ._posterior.posterior import Posterior
from ._questions import validation
from ._questions.instruments import refuse_if_structural
from ._shared.arguments import as_seed, choice, count, strict
from ._shared.errors import InputError, caller_namespace, warn
from ._shared.numeric import Array
from ._shared.runtime import Runtime

_COPIES = 10  # enough until about 40% of a coefficient's information is missing


class BayesQuantReg:
    """Bayesian quantile regression with subset selection.

    Parameters
    ----------
    endog : array or Series
        The response.
    exog : array, DataFrame or patsy design matrix
        The design. As in statsmodels, no intercept is added; a constant column is taken for one.
        A patsy or formulaic matrix brings its terms.
    weights : array or Series, optional
        Frequency weights: a row of weight 3 counts as three such rows. Weights that are not all
        whole numbers are taken for `sampling_weights`.
    sampling_weights, cluster, strata, time : array, Series or str, optional
        As in `quantreg`. A name is that of a column of `exog`.
    missing : {"drop", "raise"}
        What to do about incomplete rows.

    See Also
    --------
    quantreg : The same from a formula.
    """

    _copies = _COPIES

    @strict
    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        weights: Any = None,
        missing: str = "drop",
        sampling_weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        time: Any = None,
    ) -> None:
        if missing == "impute":
            raise InputError(
                "A matrix does not say which of its columns are made of others, so it cannot be "
                "imputed. Use bqrss.quantreg(formula, data, missing='impute')."
            )
        choice("missing", missing, ("drop", "raise"))
        by_row = ByRow(weights, sampling_weights, cluster, strata, time)
        read = arrays.from_arrays(endog, exog, by_row, missing)
        self._design, self._source = with_dependence(*read, by_row)
        if self._design.response.binary:
            raise InputError(self._design.response.binary)

    @classmethod
    def _of(cls, design: Design, source: raw.RawInput) -> BayesQuantReg:
        model = cls.__new__(cls)
        model._design, model._source = design, source
        return model

    @classmethod
    @strict
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        weights: Any = None,
        missing: str = "drop",
        engine: str = "formulaic",
        sampling_weights: Any = None,
        cluster: Any = None,
        strata: Any = None,
        time: Any = None,
        copies: int | None = None,
    ) -> BayesQuantReg:
        """Build a model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ g*x + np.log(z)"``, with ``+ (1|school)`` for random intercepts and
            ``| person + year`` for fixed effects, and ``s(x)`` for a curve. A censored response is
            ``Surv(time, event)``, ``censored(y, lower=0, upper=cap)`` or ``bracket(low, high)``.
            ``y ~ x + [d ~ z]`` or ``y ~ x | d ~ z`` gives d the instrument z. A formula is code,
            and is run.
        data : DataFrame or dict, or a list, dict or groupby of them
            The columns that it names. They are not changed. Several frames are imputed copies of
            the data, or have a survey's plausible values, and the fit joins them by Rubin's rules.
        weights : str, array or Series, optional
            Frequency weights, or the name of their column: a row of weight 3 counts as three
            such rows. Weights that are not all whole numbers are taken for `sampling_weights`.
        missing : {"drop", "raise", "impute"}
            What to do about rows that lack a value that the formula uses. Under "impute", `fit`
            makes imputed copies of the covariates, and rows without a response are dropped. An
            imputed number may lie somewhat beyond the known ones, unless many rows are tied at that
            end. Whole numbers stay whole, and no value passes 0, 1 or 100 if no known one does.
        engine : {"formulaic", "patsy"}
            The library that reads the formula.
        sampling_weights : str, array or Series, optional
            A survey's weights: one over each row's chance of selection, in any unit.
        cluster : str, array or Series, a list of two, or False, optional
            Labels of the groups within which rows depend on each other, such as schools, people
            or a survey's primary sampling units. They widen the intervals. ``["firm", "year"]``
            allows for dependence among rows that share either. By default the formula's groups are
            clusters, if they are 16 or more. False takes the rows for independent.
        strata : str, array or Series, optional
            Labels of a survey's strata. Clusters are nested within them.
        time : str, array or Series, or False, optional
            The rows' dates in a series or a panel: numbers, datetimes or periods, in any order. A
            name is that of a column or of a level of the index. The intervals then allow for any
            dependence among the rows of one date and of nearby dates. By default they do so if
            neighbouring rows have like residuals, by the index's dates or else in the rows' order.
            False turns that off.
        copies : int, optional
            How many copies ``missing="impute"`` makes: from 2 to 100, and by default 10.

        Returns
        -------
        BayesQuantReg

        Notes
        -----
        Unused categories are dropped. A polars ``Categorical`` is read as text, and an ``Enum``
        keeps its order. Stata's missing values are missing. Values that differ only by rounding
        are ties, in the response and in ``s()``. The labels 7 and "7" name one group.

        ``s(x)`` is straight beyond the data. By default it has 7 degrees of freedom at 60 rows, 9
        at 600 and 16 at 100,000. A function of your own that is named ``s``, ``Surv``,
        ``censored`` or ``bracket`` is used in place of ours.

        ``lag(x)`` counts monthly, quarterly and yearly dates in months, and so too numbers such as
        202001. If grouped rows have no dates, they must be sorted by unit and by a column with a
        name such as ``year``, which then gives the dates.

        If most clusters carry a column of their own, such as an intercept or a slope, the
        intervals of those columns take each cluster's rows for independent.

        Examples
        --------
        >>> import bqrss
        >>> model = bqrss.quantreg("foodexp ~ income", bqrss.datasets.load("engel"))
        >>> res = model.fit([0.1, 0.9], seed=1)
        >>> bool(res.selected.loc["income"].all())
        True
        """
        choice("missing", missing, ("drop", "raise", "impute"))
        choice("engine", engine, ("formulaic", "patsy"))
        if copies is not None and missing != "impute":
            raise InputError("copies= is the number that missing='impute' makes. Give that too.")
        by_row = ByRow(weights, sampling_weights, cluster, strata, time)
        arguments = by_row, missing, engine, caller_namespace()
        if frames := stacks.copies_in(data):
            design, source = of_copies.from_formula(formula, frames, *arguments)
        else:
            design, source = build.from_formula(formula, data, *arguments)
            stacks.refuse_stacked(source.data, design.frame.columns)
            design = replace(design, remedy=obstacles.remedy(design, source))
        model = cls._of(*with_dependence(design, source, by_row))
        model._copies = count("copies", _COPIES if copies is None else copies, 2, MOST_COPIES)
        obstacles.refuse(model._design, model._source)
        return model

    def __repr__(self) -> str:
        design = self._design
        return f"<BayesQuantReg: {design.formula or design.response.name}; {design.nobs} rows>"

    @property
    def formula(self) -> str | None:
        """The formula as given; None for arrays."""
        return self._design.formula

    @property
    def endog(self) -> pd.Series:
        """The response in the rows that the formula can use; NaN where it is censored."""
        design, index = self._design, self._design.index[self._design.used]
        values = np.where(design.response.known.seen, design.response.recorded(), np.nan)
        return pd.Series(values, index, name=design.response.name)

    @property
    def exog(self) -> pd.DataFrame:
        """The design matrix in those rows, without aliased columns; of imputed copies, the first.

        A cell that has yet to be imputed is NaN.
        """
        design = self._design
        x = variables.with_holes(design, self._source)
        return pd.DataFrame(x, design.index[design.used], list(design.matrix.names), copy=False)

    @property
    def endog_names(self) -> str:
        """The response's name."""
        return self._design.response.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the columns of `exog`."""
        return list(self._design.matrix.names)

    @strict
    def fit(
        self,
        tau: Any = None,
        *,
        q: Any = None,
        posterior: LLLS | AsymmetricLaplace | Draws | None = None,
        seed: int | np.random.Generator | None = None,
        progress: bool | str = "auto",
        n_best: int = 50,
        eps: Any = 0.05,
        eta: float = 0,
        select: str = "terms",
        hierarchy: bool = True,
        keep: Any = (),
        loss: str = "auto",
        anchor: Any = "auto",
        safeguards: bool = True,
    ) -> BayesQuantRegResults:
        """Sample a posterior, or take one, and run the decision analysis at each level.

        Parameters
        ----------
        tau : float or list of float, optional
            The quantile levels. By default 0.01, 0.05, 0.25, 0.5, 0.75, 0.95 and 0.99, or those
            that the draws were made for.
        q : float or list of float, optional
            statsmodels' name for `tau`.
        posterior : LLLS, AsymmetricLaplace or Draws, optional
            A model to sample, or draws; ``LLLS()`` by default.
        seed : int or Generator, optional
            The same seed gives the same result. Without one, a new one is made and recorded.
        progress : {"auto", True, False}
            Whether to show progress bars; "auto" does in a terminal or a notebook.
        n_best : int, default 50
            How many subsets of each size the search keeps.
        eps : float, or dict by tau, default 0.05
            A subset is acceptable if P(D <= eta) is at least this, where D is its increase in loss
            over the anchor.
        eta : float, default 0
            That margin, in percent.
        select : {"terms", "columns"}
            Whether a factor or a spline enters as a whole, or column by column as in the paper.
        hierarchy : bool, default True
            Whether an interaction or a power enters only with its lower-order terms in the formula.
        keep : str or list of str, optional
            Terms in every subset, beside the intercept.
        loss : {"auto", "uniform", "density"}
            Whether rows count equally (the paper) or by 1 / scale. "auto" is uniform for imported
            draws.
        anchor : {"auto", "model", "linear"}, or dict by tau
            What a subset must match: the model's quantiles (the paper) or the full action. "auto"
            is the full action for LL-LS, and for other draws where nothing matches the model.
        safeguards : bool, default True
            False turns every "auto" into the paper's choice.

        Returns
        -------
        BayesQuantRegResults

        Warns
        -----
        ConvergenceWarning, CalibrationWarning, BqrssWarning
            Each warning is also a note under the summary.
        """
        given, number = checked(posterior, loss, self._design), as_seed(seed)
        options = Options.checked(
            levels_for(tau, q, given),
            n_best=n_best,
            eps=eps,
            eta=eta,
            select=select,
            hierarchy=hierarchy,
            keep=keep,
            loss=loss,
            anchor=anchor,
            safeguards=safeguards,
        )
        design, extras = self._design_for(given)
        units = units_for(design, given, options)
        early = of_input(design) + (dummies(design) if has_scale(given) else [])
        _warn_of(early)
        model = self
        with Runtime(progress) as runtime:
            if variables.holes_of(design, self._source):
                completed = imputation.impute(design, self._source, self._copies, number, runtime)
                model = self._of(*completed)
                design, extras = model._design_for(given)
                units = units_for(design, given, options)
            fit = Fit(analyse(given, design, extras, options, units, number, runtime))
            said = notes(fit)
        _warn_of([note for note in said if note not in early])
        return BayesQuantRegResults(model, fit, model._source)

    def cross_validate(
        self,
        tau: Any = None,
        *,
        folds: Any = 5,
        seed: int | np.random.Generator | None = None,
        progress: bool | str = "auto",
        **options: Any,
    ) -> pd.DataFrame:
        """Score the model on held-out rows, with all terms and with the subset of each fold.

        Parameters
        ----------
        tau : float or list of float, optional
            As in `fit`.
        folds : int, str or array, default 5
            Their number. A fold then holds out a stretch of `time`, whole clusters or whole random
            groups, or rows from within fixed groups. Under two-way clusters it scores the rows that
            share neither cluster with those fitted. Or each row's fold, or the name of that column.
        seed : int or Generator, optional
            It makes the folds, and is the seed of every fit. Give formulas the same one.
        progress : {"auto", True, False}
            As in `fit`.
        **options
            Further arguments of `fit`.

        Returns
        -------
        DataFrame
            For each tau, the mean `check_loss` of all terms, its standard error `se` under the
            design, and the `coverage`, as in `evaluate`. Then the same of the subset, with
            `subset_` before them, and its mean number of terms, `subset_size`. `nobs` rows were
            scored, in the units of `scale`: those of y for a response such as ``np.log(y)``.
        """
        if isinstance(options.get("posterior"), Draws):
            raise InputError(
                "Draws have seen every row, so none can be held out. Give LLLS() or "
                "AsymmetricLaplace(), or refit the other model in a loop and use res.evaluate."
            )
        number, source = as_seed(seed), self._source
        refuse_if_structural(self._design, "cross_validate")
        if source.copies or variables.holes_of(self._design, source):
            raise InputError(
                "Imputed values have seen their rows' responses, so those rows cannot be held out. "
                "Cross-validate on the complete rows, with missing='drop'."
            )
        design = self._design_for(checked(options.get("posterior"), None, self._design))[0]

        def fit_to(rows: Array) -> Fit:
            model = self._of(build.restrict(design, source, rows), source)
            return model.fit(tau, seed=number, progress=False, **options)._fit

        held_out = validation.folds_of(design, source.data, folds, number)
        return validation.table(design, source.data, held_out, fit_to, progress)

    def _design_for(self, given: Given) -> tuple[Design, list[Extras]]:
        """Return the design on the rows that a posterior can use, and what its formulas make."""
        design = self._design
        if not isinstance(given, Posterior):
            return of_copies.auxiliary(design, self._source, formulas(given), caller_namespace())
        if variables.holes_of(design, self._source):
            raise InputError(
                "Draws belong to complete rows, and this model has values to impute. Use res.model "
                "of the fit that they came from, or missing='drop'."
            )
        if design.copies:
            return of_copies.auxiliary(
                design, self._source, formulas(given.origin.model), caller_namespace()
            )
        if (used := given.origin.used) is not None and len(used) == len(design.used):
            design = build.restrict(design, self._source, used)
        if given.origin.model is None:  # imported draws are never altered
            return as_asked(design, self._source), []
        return given.origin.with_own_dependence(design), []


def _warn_of(said: list[Note]) -> None:
    for note in said:
        if note.warning:
            warn(note.text, note.warning)
