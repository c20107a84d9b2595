"""Draws: the one seam between any Bayesian model and the decision analysis."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arguments import count, flag, level, levels, strict
from .._design.design import Design
from .._errors import InputError, InputTypeError
from .._expansion import Expansion
from .._numeric import Array
from .._runtime import Runtime
from . import intake
from .coefficients import Coefficients
from .diagnostics import Diagnostics, Trace
from .fields import Stored, row_means
from .noise import Normal, Scipy
from .origin import Origin
from .readers import inference_data, stan, table
from .readers.variables import Variables
from .sources import Field, Function, LocationScale, PerLevel, Source, warn_if_predictive

_WATCHED_ROWS = 20


@dataclass(frozen=True, repr=False, eq=False)
class Draws:
    """Posterior draws of the conditional quantiles of each row of the data.

    Make them with one of the ``from_`` constructors, or take ``res.posterior`` from a fit. In every
    array, rows are draws. Per-row arrays have a column for each row of the data, before or after
    incomplete rows were dropped; they are not copied, and may be memory-mapped. An array shaped
    (chain, draw, ...) keeps its chains. Imported draws are checked and never altered.
    """

    _source: Source
    _origin: Origin
    _trace: Trace | None = None

    def __post_init__(self) -> None:
        if not isinstance(self._origin, Origin):
            raise InputTypeError(
                "Make Draws with a constructor, such as Draws.from_location_scale."
            )

    def __len__(self) -> int:
        return len(self._source)

    def __repr__(self) -> str:
        return f"<Draws: {self._origin.label}; {len(self)} draws>"

    @classmethod
    @strict
    def from_location_scale(
        cls, loc: Any, scale: Any, *, dist: Any = None, chains: int | None = None
    ) -> Draws:
        """Take draws of a model in which y = loc + scale * e.

        Parameters
        ----------
        loc : array of (draw, row)
            The location of each row.
        scale : array of (draw, row) or (draw,), or a number
            The scale (not the variance) of each row, or of all rows.
        dist : SciPy distribution, optional
            The distribution of e; normal by default. Its parameters may have a value for each
            draw, as in ``scipy.stats.t(df=nu)``.
        chains : int, optional
            The number of chains, if the draws lie one chain after another.

        Returns
        -------
        Draws
        """
        location, shown = intake.stored("loc", loc)
        if np.ndim(scale) == 0 and scale is not None:
            scale = np.full(len(location), scale)
        elif shown and np.shape(scale) == (shown, len(location) // shown):
            scale = np.asarray(scale)[:, :, None] if not hasattr(scale, "dims") else scale
        spread, also = intake.stored("scale", scale, scale_link="identity")
        return cls._location_scale(
            "imported location and scale", location, spread, dist, chains, [shown, also]
        )

    @classmethod
    @strict
    def from_quantiles(
        cls, quantiles: Mapping[float, Any], *, chains: int | None = None, paired: bool = True
    ) -> Draws:
        """Take draws of the conditional quantiles at some levels.

        Parameters
        ----------
        quantiles : dict
            For each tau, an array of (draw, row).
        chains : int, optional
            The number of chains, if the draws lie one chain after another.
        paired : bool, default True
            Whether the levels' draws come from one posterior, draw by draw.

        Returns
        -------
        Draws
        """
        return cls._per_level("quantiles", quantiles, intake.stored, chains, paired)

    @classmethod
    @strict
    def from_coefficients(
        cls, coefficients: Mapping[float, Any], *, chains: int | None = None, paired: bool = False
    ) -> Draws:
        """Take draws of the coefficients of linear quantiles at some levels.

        Parameters
        ----------
        coefficients : dict
            For each tau, a DataFrame with a column for each design column, matched by name. A
            plain array must be in the design's order.
        chains : int, optional
            The number of chains, if the draws lie one chain after another.
        paired : bool, default False
            Whether the levels' draws come from one posterior, draw by draw.

        Returns
        -------
        Draws
        """
        return cls._per_level("coefficients", coefficients, intake.coefficients, chains, paired)

    @classmethod
    @strict
    def from_function(cls, f: Callable[[float], Any], *, chains: int | None = None) -> Draws:
        """Take a function that gives draws of the conditional quantiles at any level.

        Parameters
        ----------
        f : callable
            ``f(tau)`` returns an array of (draw, row), from the same draws at every call.
        chains : int, optional
            The number of chains, if the draws lie one chain after another.

        Returns
        -------
        Draws
        """
        if not callable(f):
            raise InputTypeError(f"f must be a function of tau; got {type(f).__name__}.")
        known = 1 if chains is None else count("chains", chains, 1)
        return cls(Function(f), Origin("imported function of tau", known))

    @classmethod
    @strict
    def from_arviz(
        cls,
        source: Any,
        *,
        loc: str | None = "mu",
        scale: str | None = "sigma",
        coef: Any = None,
        log_scale: Any = None,
        df: str | None = None,
        dist: Any = None,
        tau: float | None = None,
        group: str = "posterior",
    ) -> Draws:
        """Take draws from PyMC, bambi or NumPyro.

        Parameters
        ----------
        source : InferenceData, DataTree, Dataset or path
            An ArviZ object of version 0.x or 1.x, or a netCDF file of one.
        loc : str, default "mu"
            The variable that holds each row's location.
        scale : str, default "sigma"
            The variable that holds the scale, of each row or of all rows.
        coef : str, list or dict, optional
            In place of `loc`, the location's coefficients: a vector in the design's order (or with
            the columns' names as its coordinate), a list of variables, or a dict from each design
            column to its variable.
        log_scale : str, list or dict, optional
            In place of `scale`, the coefficients of the log scale, given like `coef`.
        df : str, optional
            The variable that holds the degrees of freedom of Student's t errors.
        dist : SciPy distribution, optional
            Any other distribution of the errors; normal by default.
        tau : float, optional
            For a model of one quantile: `loc` or `coef` gives this level, and no scale is read.
        group : str, default "posterior"
            The group that holds the variables.

        Returns
        -------
        Draws
        """
        variables = inference_data.read(source, group)
        return cls._from_variables(variables, loc, scale, coef, log_scale, df, dist, tau)

    @classmethod
    @strict
    def from_stan_csv(
        cls,
        paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
        *,
        coef: Any = None,
        scale: str | None = "sigma",
        loc: str | None = None,
        log_scale: Any = None,
        df: str | None = None,
        dist: Any = None,
        tau: float | None = None,
    ) -> Draws:
        """Take draws from the CSV files of CmdStan or rstan, without their warm-up.

        Parameters
        ----------
        paths : path, pattern or list of paths
            One file for each chain.
        coef, scale, loc, log_scale, df, dist, tau
            As in `from_arviz`. Give `coef` or `loc`.

        Returns
        -------
        Draws
        """
        return cls._from_variables(stan.read(paths), loc, scale, coef, log_scale, df, dist, tau)

    @classmethod
    @strict
    def from_csv(
        cls,
        path: str | os.PathLike[str],
        *,
        coef: Any = None,
        scale: str | None = "sigma",
        loc: str | None = None,
        log_scale: Any = None,
        df: str | None = None,
        dist: Any = None,
        tau: float | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> Draws:
        """Take a table with a row for each draw, such as R's posterior and brms write.

        Parameters
        ----------
        path : path
            The file. A column ``.chain`` or ``chain`` gives the chains.
        coef, scale, loc, log_scale, df, dist, tau
            As in `from_arviz`. Without `coef` or `loc`, the location is brms's ``b_`` columns,
            or ``mu``, or else all the other columns as coefficients by name. brms's ``b_sigma_``
            columns give the log scale.
        decimal, encoding : str, optional
            Needed only if the file does not show them.

        Returns
        -------
        Draws
        """
        variables = table.read(path, decimal, encoding)
        return cls._from_variables(variables, loc, scale, coef, log_scale, df, dist, tau)

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat and effective sample sizes. Imported draws have them once they are in a fit."""
        if self._trace is None:
            raise InputError("Imported draws get diagnostics in a fit: use res.diagnostics.")
        return self._trace.diagnostics

    def quantiles(self, tau: float, rows: Any = slice(None)) -> Array:
        """Return draws of the conditional quantiles.

        Parameters
        ----------
        tau : float
            The level.
        rows : slice or array of int, optional
            Positions among the rows used; all of them by default.

        Returns
        -------
        array of (draw, row)
        """
        try:
            return self._source.expansion([level(tau)]).quantiles(
                rows if isinstance(rows, slice) else np.ravel(rows)
            )[0]
        except IndexError as error:
            raise InputError(f"rows must be positions among the rows used: {error}.") from None

    @classmethod
    def _location_scale(
        cls,
        label: str,
        loc: Field,
        scale: Field,
        dist: Any,
        chains: int | None,
        shown: list[int | None],
    ) -> Draws:
        intake.same_count({"the location": loc, "the scale": scale})
        noise = Normal() if dist is None else Scipy.of(dist, len(loc))
        origin = Origin(label, intake.chain_count(chains, shown, len(loc)))
        return cls(LocationScale(loc, scale, noise), origin)

    @classmethod
    def _per_level(
        cls, what: str, given: Any, take: Callable[..., Any], chains: int | None, paired: bool
    ) -> Draws:
        if not isinstance(given, Mapping):
            raise InputTypeError(
                f"{what} must be a dict from tau to draws; got {type(given).__name__}. "
                + intake.PREDICTIVE
            )
        taus = levels(list(given))
        taken = [
            take(f"{what}[{tau:g}]", part) for tau, part in zip(taus, given.values(), strict=True)
        ]
        source = PerLevel(taus, tuple(field for field, _ in taken))
        known = intake.chain_count(chains, [shown for _, shown in taken], len(source))
        return cls(source, Origin(f"imported {what}", known, flag("paired", paired)))

    @classmethod
    def _from_variables(
        cls,
        variables: Variables,
        loc: Any,
        scale: Any,
        coef: Any,
        log_scale: Any,
        df: Any,
        dist: Any,
        tau: Any,
    ) -> Draws:
        location = variables.location(loc, coef, others=(scale, df))
        label = f"imported from {variables.label}"
        if tau is not None:
            chains = intake.chain_count(variables.chains, [], len(location))
            return cls(PerLevel((level(tau),), (location,)), Origin(label, chains))
        spread, dist = variables.scale(scale, log_scale), variables.distribution(df, dist)
        return cls._location_scale(label, location, spread, dist, variables.chains, [])

    def _bind(self, design: Design, taus: Sequence[float]) -> Draws:
        """Return the draws matched with a design's rows, and checked."""
        self._origin.check(design)
        origin = replace(self._origin, y=design.y)
        bound = replace(self, _source=self._source.bind(design, taus), _origin=origin)
        return replace(bound, _trace=self._trace or self._watch(bound._source, design, taus))

    def _watch(self, bound: Source, design: Design, taus: Sequence[float]) -> Trace:
        """Trace imported coefficients, or else the values in a few rows."""
        rows = np.unique(np.linspace(0, len(design.y) - 1, _WATCHED_ROWS).astype(int))
        columns: dict[str, Array] = {}
        matched = bound.parts(taus)
        for role, part in (
            matched if isinstance(bound, Function) else self._source.parts(taus)
        ).items():
            if isinstance(part, Coefficients):
                labels, values = list(part.labels), part.values
            else:
                values = matched[role].block(rows)
                labels = [f"row {row}" for row in rows] if values.shape[1] > 1 else [""]
            columns.update(
                {f"{role} {name}".strip(): values[:, j] for j, name in enumerate(labels)}
            )
        warn_if_predictive(bound, design, taus)
        chains = intake.chain_count(self._origin.chains, [], len(bound))
        return Trace(tuple(columns), np.column_stack(list(columns.values())), chains)

    def _expansions(self, taus: Sequence[float]) -> Iterator[Expansion]:
        """Yield the quantiles of these levels, together if they share a pass over the rows."""
        together = isinstance(self._source, LocationScale)
        return map(self._source.expansion, [taus] if together else [[tau] for tau in taus])

    def _without_code(self, taus: Sequence[float]) -> Draws:
        """Return draws that hold data alone: a function gives way to its values at these levels."""
        source = self._source
        if isinstance(source, Function):
            return replace(self, _source=source.at(taus))
        if isinstance(source, LocationScale) and getattr(source.noise, "name", "") is None:
            values = source.expansion(taus).quantiles(slice(None))
            return replace(
                self, _source=PerLevel(tuple(taus), tuple(Stored("Q", q) for q in values))
            )
        return self

    def _mean_scale(self, n: int, runtime: Runtime) -> Array:
        """Return each row's posterior mean scale, for loss="density"."""
        source = self._source
        if not isinstance(source, LocationScale):
            raise InputError(
                "loss='density' weights rows by 1 / scale, and these draws have no scale. Use "
                "loss='uniform', or import a location and a scale."
            )
        return row_means(source.scale, n, runtime)
