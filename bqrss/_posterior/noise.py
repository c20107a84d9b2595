"""Distributions of the standardised errors, which may differ from draw to draw."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from .._shared.errors import InputError, InputTypeError
from .._shared.numeric import Array
from . import logspline


@dataclass(frozen=True)
class Normal:
    """Standard normal errors."""

    def ppf(self, tau: float) -> Array:
        """Return the tau quantile: one value for all draws, or one for each."""
        return np.array([NormalDist().inv_cdf(tau)])

    def cdf(self, e: Array) -> Array:
        """Return the distribution function at errors shaped (draw, row)."""
        from scipy.special import ndtr

        return ndtr(e)

    def score(self, e: Array) -> Array:
        """Return -d log f(e) / de."""
        return e

    def of_draws(self, some: slice) -> Normal:
        """Return the distributions of some of the draws."""
        return self


@dataclass(frozen=True)
class Spline:
    """Log-spline errors, with a row of `theta` for each draw."""

    knots: Array
    theta: Array

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        return logspline.table(self.knots, self.theta)

    @cached_property
    def _quantiles(self) -> dict[float, Array]:
        return {}

    def ppf(self, tau: float) -> Array:
        """Return each draw's tau quantile."""
        if tau not in self._quantiles:  # the corrections ask for each level many times
            self._quantiles[tau] = logspline.ppf(*self._table, tau)
        return self._quantiles[tau]

    def cdf(self, e: Array) -> Array:
        """Return the distribution function at errors shaped (draw, row)."""
        grid, cdf = self._table
        return np.array([np.interp(u, grid, f) for u, f in zip(np.arcsinh(e), cdf, strict=True)])

    def score(self, e: Array) -> Array:
        """Return -d log f(e) / de under the mean theta."""
        return logspline.score(self.knots, self.theta.mean(axis=0), e)

    def of_draws(self, some: slice) -> Spline:
        """Return the distributions of some of the draws."""
        return Spline(self.knots, self.theta[some])


@dataclass(frozen=True)
class Scipy:
    """Errors from a SciPy distribution, whose parameters are numbers or have a value per draw.

    Attributes
    ----------
    name : str or None
        Its name in `scipy.stats`. Without one it is held as an object, which files cannot store.
    """

    name: str | None
    args: tuple[Array, ...]
    keywords: dict[str, Array]
    custom: Any = None

    @classmethod
    def of(cls, dist: Any, draws: int) -> Scipy:
        """Take a distribution apart, checking its parameters against the number of draws."""
        from scipy import stats

        if not hasattr(dist, "ppf") and not hasattr(dist, "icdf"):
            raise InputTypeError(
                f"dist must be a SciPy distribution, such as scipy.stats.t(df=nu); got {dist!r}."
            )
        family = getattr(dist, "dist", dist)
        if family is dist and getattr(dist, "shapes", None):
            raise InputError(f"dist needs its shape parameters: write {dist.name}({dist.shapes}).")
        name = getattr(family, "name", None)
        if isinstance(family, stats.rv_continuous) and type(family) is type(
            getattr(stats, str(name), None)
        ):
            args = tuple(np.ravel(value).astype(float) for value in getattr(dist, "args", ()))
            keywords = {k: np.ravel(v).astype(float) for k, v in getattr(dist, "kwds", {}).items()}
            noise, sizes = cls(name, args, keywords), [len(v) for v in (*args, *keywords.values())]
        else:
            noise = cls(None, (), {}, dist)
            sizes = [len(noise.ppf(0.5))]
        if wrong := [size for size in sizes if size not in (1, draws)]:
            raise InputError(
                f"The parameters of dist must be numbers or have one value for each of the {draws} "
                f"draws; got {wrong[0]} values."
            )
        noise.ppf(0.5)
        return noise

    def _frozen(self) -> Any:
        from scipy import stats

        if self.name is None:
            return self.custom
        family = getattr(stats, self.name, None)
        if not isinstance(family, stats.rv_continuous):
            raise InputError(f"scipy.stats has no continuous distribution {self.name!r}.")
        return family(*self.args, **self.keywords)

    def ppf(self, tau: float) -> Array:
        """Return the tau quantile: one value for all draws, or one for each."""
        frozen = self._frozen()
        values = np.ravel(frozen.ppf(tau) if hasattr(frozen, "ppf") else frozen.icdf(tau))
        if not np.isfinite(values).all():
            raise InputError(
                f"dist has no finite {tau:g} quantile in some draws. Check its parameters."
            )
        return values

    def cdf(self, e: Array) -> Array:
        """Return the distribution function at errors shaped (draw, row)."""
        return self._frozen().cdf(e.T).T


@dataclass(frozen=True)
class Mixed:
    """The errors of several posteriors, whose `counts` of draws lie one after another."""

    parts: tuple[Noise, ...]
    counts: tuple[int, ...]

    def ppf(self, tau: float) -> Array:
        """Return each draw's tau quantile."""
        pairs = zip(self.parts, self.counts, strict=True)
        return np.concatenate([np.broadcast_to(part.ppf(tau), count) for part, count in pairs])

    def cdf(self, e: Array) -> Array:
        """Return the distribution function at errors shaped (draw, row)."""
        pairs = zip(self.parts, np.split(e, np.cumsum(self.counts)[:-1]), strict=True)
        return np.vstack([part.cdf(own) for part, own in pairs])


Noise = Normal | Spline | Scipy | Mixed
