"""The public class of draws."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._imports import assemble, inference_data, stan, table
from ._posterior.diagnostics import Diagnostics
from ._posterior.posterior import Posterior
from ._shared.arguments import level, strict
from ._shared.errors import InputTypeError
from ._shared.numeric import Array


@dataclass(frozen=True, repr=False)
class Draws:
    """Posterior draws of the conditional quantiles of each row of the data.

    Make them with one of the ``from_`` constructors, or take ``res.posterior`` from a fit. In every
    array, rows are draws. Per-row arrays have a column for each row of the data, before or after
    incomplete rows were dropped; they are not copied, and may be memory-mapped. An array shaped
    (chain, draw, ...) keeps its chains. Imported draws are checked and never altered.
    """

    _posterior: Posterior

    def __post_init__(self) -> None:
        if not isinstance(self._posterior, Posterior):
            raise InputTypeError(
                "Make Draws with a constructor, such as Draws.from_location_scale."
            )

    def __len__(self) -> int:
        return len(self._posterior)

    def __repr__(self) -> str:
        return f"<Draws: {self._posterior.origin.label}; {len(self)} draws>"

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
        return cls(assemble.from_arrays(loc, scale, dist, chains))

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
        return cls(assemble.from_levels("quantiles", quantiles, chains, paired))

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
        return cls(assemble.from_levels("coefficients", coefficients, chains, paired))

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
        return cls(assemble.from_function(f, chains))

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
        source : InferenceData, DataTree, Dataset, dict or path
            An ArviZ object of version 0.x or 1.x, a netCDF file of one, the result of
            ``arviz.extract``, or a dict of arrays shaped (draw, ...) or (chain, draw, ...).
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
            brms's variable ``quantile`` gives it too.
        group : str, default "posterior"
            The group that holds the variables.

        Returns
        -------
        Draws
        """
        variables = inference_data.read(source, group)
        return cls(assemble.from_variables(variables, loc, scale, coef, log_scale, df, dist, tau))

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
        sep: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> Draws:
        """Take draws from the CSV files of CmdStan or rstan, without their warm-up.

        Parameters
        ----------
        paths : path, pattern or list of paths
            One file for each chain: of the sampler, of generated quantities or of an approximation.
        coef, scale, loc, log_scale, df, dist, tau
            As in `from_arviz`. Give `coef` or `loc`.
        sep, decimal, encoding : str, optional
            As in `from_csv`. Stan's own files need none of them.

        Returns
        -------
        Draws
        """
        variables = stan.read(paths, sep, decimal, encoding)
        return cls(assemble.from_variables(variables, loc, scale, coef, log_scale, df, dist, tau))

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
        sep: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> Draws:
        """Take a table with a row for each draw, such as R's posterior and brms write.

        Quotes, R's row names and a title above the header are detected. A name matches in another
        case if only one name can be meant. Nothing in the file is run.

        Parameters
        ----------
        path : path or DataFrame
            The file, which is unpacked if its name ends in a suffix such as ``.gz`` or ``.zip``. A
            column ``.chain``, ``chain__`` or ``chain`` gives the chains.
        coef, scale, loc, log_scale, df, dist, tau
            As in `from_arviz`. Without `coef` or `loc`, the location is brms's ``b_`` columns,
            or ``mu``, or else all the other columns as coefficients by name. brms's ``b_sigma_``
            columns give the log scale.
        sep, decimal : str, optional
            The separator and the decimal mark. They are needed only if the file does not show them.
        encoding : str, optional
            The file's encoding, such as ``"utf-16"`` or ``"cp1252"``; UTF-8 by default.

        Returns
        -------
        Draws
        """
        variables = table.read(path, sep, decimal, encoding)
        return cls(assemble.from_variables(variables, loc, scale, coef, log_scale, df, dist, tau))

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat and effective sample sizes. Imported draws have them once they are in a fit."""
        return self._posterior.traced.diagnostics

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
            With instruments, NaN at a level whose line the data do not bound.
        """
        found = self._posterior.quantiles(level(tau), rows)
        limits = self._posterior.source.limits(level(tau))
        return np.full_like(found, np.nan) if limits and not limits.whole else found


def unwrap(draws: Draws) -> Posterior:
    """Return what the other layers know of the draws."""
    return draws._posterior
