"""Convergence diagnostics: rank-normalised split R-hat and bulk ESS (Vehtari et al., 2021)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._numeric import Array

RHAT_LIMIT, ESS_LIMIT = 1.01, 400


@dataclass(frozen=True)
class Diagnostics:
    """How well the chains mixed.

    Attributes
    ----------
    table : DataFrame
        The mean, sd, bulk effective sample size (`ess`) and R-hat (`rhat`) of each parameter.
    chains, draws : int
        The number of chains, and of draws in all of them.
    independent : bool
        False for emcee's own moves, whose walkers interact, so that R-hat proves nothing.
    """

    table: pd.DataFrame
    chains: int
    draws: int
    independent: bool = True

    @property
    def ess_min(self) -> float:
        """The smallest bulk effective sample size."""
        return float(self.table["ess"].min())

    @property
    def rhat_max(self) -> float:
        """The largest R-hat."""
        return float(self.table["rhat"].max())

    @property
    def converged(self) -> bool:
        """Whether independent chains have R-hat at most 1.01 and ESS at least 400."""
        return self.independent and self.rhat_max <= RHAT_LIMIT and self.ess_min >= ESS_LIMIT

    def __repr__(self) -> str:
        return (
            f"Diagnostics(chains={self.chains}, draws={self.draws}, "
            f"rhat_max={self.rhat_max:.3f}, ess_min={self.ess_min:.0f})"
        )


@dataclass(frozen=True)
class Trace:
    """Draws of named parameters as (draw, parameter), one chain after another."""

    names: tuple[str, ...]
    values: Array
    chains: int
    independent: bool = True

    @property
    def by_chain(self) -> Array:
        """The draws as (parameter, chain, draw)."""
        return self.values.T.reshape(len(self.names), self.chains, -1)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The diagnostics; a parameter that never moves has none."""
        half = self.by_chain.shape[2] // 2
        split = np.concatenate([self.by_chain[:, :, :half], self.by_chain[:, :, -half:]], axis=1)
        bulk = _normal_scores(split)
        folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
        with np.errstate(invalid="ignore", divide="ignore"):
            columns = {
                "mean": self.values.mean(axis=0),
                "sd": self.values.std(axis=0, ddof=1),
                "ess": _effective_size(bulk),
                "rhat": np.fmax(_rhat(bulk), _rhat(folded)),
            }
        table = pd.DataFrame(columns, index=list(self.names))
        table.loc[np.ptp(self.values, axis=0) == 0, ["ess", "rhat"]] = np.nan
        return Diagnostics(table, self.chains, len(self.values), self.independent)


def _normal_scores(x: Array) -> Array:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    flat = x.reshape(len(x), -1)
    return ndtri((rankdata(flat, axis=1) - 3 / 8) / (flat.shape[1] + 1 / 4)).reshape(x.shape)


def _variances(x: Array) -> tuple[Array, Array]:
    """Return the variance within chains, and the estimate that adds the variance between them."""
    within, n = x.var(axis=2, ddof=1).mean(axis=1), x.shape[2]
    return within, within * (n - 1) / n + x.mean(axis=2).var(axis=1, ddof=1)


def _rhat(x: Array) -> Array:
    within, pooled = _variances(x)
    return np.sqrt(pooled / within)


def _effective_size(x: Array) -> Array:
    """Sum the autocorrelations in pairs while those are positive, and make them decrease."""
    _, chains, n = x.shape
    spectrum = np.fft.rfft(x - x.mean(axis=2, keepdims=True), 2 * n)
    covariance = np.fft.irfft((spectrum * spectrum.conj()).real.mean(axis=1))[:, :n] / n
    within, pooled = _variances(x)
    rho = 1 - (within[:, None] - covariance) / pooled[:, None]
    rho[:, 0] = 1
    pairs = np.minimum.accumulate(rho[:, : n - 1 : 2] + rho[:, 1::2], axis=1)
    stop = np.minimum((pairs > 0).sum(axis=1), pairs.shape[1] - 1)
    summed = np.where(np.arange(pairs.shape[1]) < stop[:, None], pairs, 0).sum(axis=1)
    time = 2 * summed - 1 + np.maximum(rho[np.arange(len(rho)), 2 * stop], 0)
    return chains * n / np.maximum(time, 1 / np.log10(chains * n))
