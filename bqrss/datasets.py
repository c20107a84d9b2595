"""Example data, and the generator of the paper's simulation study."""

from __future__ import annotations

import dataclasses as _dataclasses
import pathlib as _pathlib
import statistics as _statistics

import numpy as _np
import pandas as _pd

from ._shared import arguments as _arguments
from ._shared import errors as _errors

__all__ = ["Simulation", "load", "simulate"]

_LEVELS: dict[str, dict[str, list[str]]] = {
    "boys": {},
    "engel": {},
    "growth": {},
    "hsb": {},
    "nc_synthetic": {"mRace": ["White", "Black"], "mEdu": ["NoHS", "HS", "College"]},
    "oxboys": {},
}


def load(name: str) -> _pd.DataFrame:
    """Return an example data set.

    Parameters
    ----------
    name : {"boys", "engel", "growth", "hsb", "nc_synthetic", "oxboys"}
        The growth of Dutch boys (R's mice::boys); Engel's household budgets (Koenker and Bassett,
        1982); Barro and Lee's growth rates of national economies (R's hdm::GrowthData); mathematics
        scores from High School and Beyond (R's nlme::MathAchieve); a synthetic cohort, of no
        real children, with the variables of the paper's North Carolina study; or the repeated
        heights of boys in Oxford (R's nlme::Oxboys).

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> load("engel").shape
    (235, 2)
    """
    if not isinstance(name, str) or name not in _LEVELS:
        raise _errors.InputError(
            f"There is no data set {name!r}. {_errors.nearest(str(name), _LEVELS)}"
        )
    package = _pathlib.Path(__file__).parent
    # An installed package holds the files in _data; a copy of the source has them beside it.
    folder = package / "_data" if (package / "_data").is_dir() else package.parent / "datasets"
    kinds = {column: _pd.CategoricalDtype(levels) for column, levels in _LEVELS[name].items()}
    return _pd.read_csv(folder / f"{name}.csv", dtype=kinds)


@_dataclasses.dataclass(frozen=True)
class Simulation:
    """Synthetic data from y = x'xi + (x'gamma) e with normal e, and their true coefficients.

    Attributes
    ----------
    data : DataFrame
        The response y and the covariates x2, ..., xp.
    location, scale : Series
        xi and gamma, by column.
    """

    data: _pd.DataFrame
    location: _pd.Series
    scale: _pd.Series

    def coefficients(self, tau: float) -> _pd.Series:
        """Return the true coefficients of a quantile.

        Parameters
        ----------
        tau : float
            The level.

        Returns
        -------
        Series
        """
        return self.location + _statistics.NormalDist().inv_cdf(_arguments.level(tau)) * self.scale


@_arguments.strict
def simulate(
    n: int,
    p: int,
    *,
    het_ratio: float = 1.0,
    correlated: bool = True,
    seed: int | _np.random.Generator | None = None,
) -> Simulation:
    """Draw from the design of the paper's simulation study (section 4.1).

    Covariates are uniform on (0, 1). Those numbered 2, 6, 10, ... shift every quantile by 2, except
    the middle one of them, which acts on the scale alone, by het_ratio times the variance of x'xi.

    Parameters
    ----------
    n, p : int
        The numbers of rows, and of columns with the intercept.
    het_ratio : float, default 1
        The strength of the heterogeneous effect; the paper has 0.5 and 1.
    correlated : bool, default True
        Whether the covariates have a Gaussian copula with correlation 0.5 ** |j - k|.
    seed : int or Generator, optional

    Returns
    -------
    Simulation

    Examples
    --------
    >>> simulate(100, 10, seed=1).location.tolist()
    [2.0, 2.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 2.0]
    """
    from scipy.special import ndtr

    p = _arguments.count("p", p, 6, 100_000)
    n = _arguments.count("n", n, 1, 500_000_000 // p)
    if not het_ratio >= 0:
        raise _errors.InputError(f"het_ratio must be 0 or more; got {het_ratio!r}.")
    rng = _np.random.default_rng(seed)
    rho = 0.5 if _arguments.flag("correlated", correlated) else 0.0
    x = rng.standard_normal((p - 1, n))
    for j in range(1, p - 1):
        x[j] = rho * x[j - 1] + (1 - rho**2) ** 0.5 * x[j]
    ndtr(x, out=x)
    active = _np.arange(1, p, 4)
    middle = active[(len(active) - 1) // 2]
    shifting = active[active != middle]
    covariance = _np.arcsin(rho ** _np.abs(shifting[:, None] - shifting) / 2) / (2 * _np.pi)
    location, scale = _np.zeros(p), _np.zeros(p)
    location[0] = location[shifting] = 2.0
    scale[0], scale[middle] = 1.0, het_ratio * 4 * covariance.sum()
    y = location[0] + location[1:] @ x + (scale[0] + scale[1:] @ x) * rng.standard_normal(n)
    names = ["Intercept", *(f"x{j}" for j in range(2, p + 1))]
    data = _pd.DataFrame({"y": y, **dict(zip(names[1:], x, strict=True))})
    return Simulation(data, _pd.Series(location, names), _pd.Series(scale, names))
