"""Convergence diagnostics: rank-normalised split R-hat and bulk ESS (Vehtari et al., 2021)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._shared.numeric import Array

DRAWS = 500  # from each of 4 chains, a probability of 0.05 then has an error of 0.005 or more
RHAT_LIMIT, ESS_LIMIT = 1.01, 400  # as those authors advise for four chains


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


def slowest(found: Diagnostics) -> str:
    """Return the name of the parameter that mixes worst."""
    return str(found.table["ess"].fillna(np.inf).idxmin())


@dataclass(frozen=True)
class Trace:
    """Draws of named parameters as (draw, parameter), one chain after another.

    Attributes
    ----------
    sparse_chains : int
        Under the pooled prior, how many of the first chains have the horseshoe; else 0.
    selecting : array, optional
        The draws of further chains, which have the horseshoe and only select the subsets.
    copies : int
        The number of imputed copies, among which the chains are shared out in order.
    """

    names: tuple[str, ...]
    values: Array
    chains: int
    independent: bool = True
    sparse_chains: int = 0
    selecting: Array | None = None
    copies: int = 1

    def separated(self) -> Trace:
        """Return the trace with the horseshoe's chains set apart."""
        first = len(self.values) // self.chains * self.sparse_chains
        selecting, values = np.split(self.values, [first])
        chains = self.chains - self.sparse_chains
        return Trace(self.names, values, chains, self.independent, selecting=selecting)

    @property
    def by_chain(self) -> Array:
        """The draws as (parameter, chain, draw)."""
        return self.values.T.reshape(len(self.names), self.chains, -1)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The diagnostics; a parameter that never moves, or has a NaN, has none.

        Draws are ranked among those of their own prior and copy, so a chain is compared with its
        like alone. Chains that only select count in R-hat and autocorrelations, not as draws.
        """
        by_copy = self.by_chain.reshape(
            len(self.names), self.copies, self.chains // self.copies, -1
        )
        by_prior = np.split(by_copy, [self.sparse_chains] if self.sparse_chains else [], 2)
        if self.selecting is not None:
            by_prior.append(self.selecting.T.reshape(*by_copy.shape[:2], -1, by_copy.shape[3]))
        halves = [_split(each.reshape(-1, *each.shape[2:])) for each in by_prior]
        bulk = np.hstack([_normal_scores(each) for each in halves])
        folded = np.hstack([_normal_scores(_folded(each)) for each in halves])
        bulk, folded = (
            each.reshape(*by_copy.shape[:2], *each.shape[1:]) for each in (bulk, folded)
        )
        priors, apart = len(by_prior), bulk.reshape(len(bulk), -1, bulk.shape[3])
        with np.errstate(invalid="ignore", divide="ignore"):
            columns = {
                "mean": self.values.mean(axis=0),
                "sd": self.values.std(axis=0, ddof=1),
                "ess": _effective_size(apart, priors * self.copies)
                * (2 * self.chains / apart.shape[1]),
                "rhat": np.fmax(*(_rhat(_end_to_end(each), priors) for each in (bulk, folded))),
            }
        table = pd.DataFrame(columns, index=list(self.names))
        table.loc[~(np.ptp(self.values, axis=0) > 0), ["ess", "rhat"]] = np.nan
        return Diagnostics(table, self.chains, len(self.values), self.independent)


def _split(chains: Array) -> Array:
    """Return each chain's first and last half as chains of their own."""
    half = chains.shape[2] // 2
    return np.hstack([chains[:, :, :half], chains[:, :, -half:]])


def _end_to_end(x: Array) -> Array:
    """Join each half chain over the copies, given (parameter, copy, half chain, draw).

    R-hat's limit is meant for chains of the usual length, and short ones pass it by chance.
    """
    return x.swapaxes(1, 2).reshape(len(x), x.shape[2], -1)


def _folded(x: Array) -> Array:
    return np.abs(x - np.median(x, axis=(1, 2), keepdims=True))


def _normal_scores(x: Array) -> Array:
    """Return the normal quantiles of each parameter's ranks. Ties share their mean rank.

    Looking them up in a table takes a third of the time of SciPy's ranks and quantiles.
    """
    from scipy.special import ndtri

    flat, count = x.reshape(len(x), -1), x[0].size
    by_half_rank = ndtri((np.arange(2 * count) / 2 + 5 / 8) / (count + 1 / 4))
    scores = np.empty(flat.shape)
    for own, values in zip(scores, flat, strict=True):
        order = values.argsort()
        ordered = values[order]
        edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        own[order] = np.repeat(by_half_rank[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(x.shape)


def _variances(x: Array, priors: int) -> tuple[Array, Array]:
    """Return the variance within chains, and the estimate that adds the variance between them."""
    within, n = x.var(axis=2, ddof=1).mean(axis=1), x.shape[2]
    return within, within * (n - 1) / n + x.mean(axis=2).var(axis=1, ddof=priors)


def _rhat(x: Array, priors: int) -> Array:
    within, pooled = _variances(x, priors)
    return np.sqrt(pooled / within)


def _effective_size(x: Array, priors: int) -> Array:
    """Sum the autocorrelations in pairs while those are positive, and make them decrease."""
    _, chains, n = x.shape
    spectrum = np.fft.rfft(x - x.mean(axis=2, keepdims=True), 2 * n)
    covariance = np.fft.irfft((spectrum * spectrum.conj()).real.mean(axis=1))[:, :n] / n
    within, pooled = _variances(x, priors)
    rho = 1 - (within[:, None] - covariance) / pooled[:, None]
    rho[:, 0] = 1
    pairs = np.minimum.accumulate(rho[:, : n - 1 : 2] + rho[:, 1::2], axis=1)
    stop = np.minimum((pairs > 0).sum(axis=1), pairs.shape[1] - 1)
    summed = np.where(np.arange(pairs.shape[1]) < stop[:, None], pairs, 0).sum(axis=1)
    time = 2 * summed - 1 + np.maximum(rho[np.arange(len(rho)), 2 * stop], 0)
    return chains * n / np.maximum(time, 1 / np.log10(chains * n))
