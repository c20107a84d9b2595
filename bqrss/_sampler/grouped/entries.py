"""The covariance Sigma of effects that are integrated out, as coordinates of a quadratic.

The groups' own estimates have about the covariance T = Sigma + v I, where v is their noise. The
log likelihood is nearly quadratic in the entries of T's Cholesky factor, with logs on its diagonal.
Unlike log Sigma, that holds down to Sigma = 0, which is a mere edge of the prior.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..._shared.numeric import Array, matrix_power
from .levels import Block

_TIED = 1e-4  # sds whose ratio is this near 1 count as no nearer, so that the density is finite
_STRIDE = 1.5  # of the proposals, in sds


class Entries:
    """The coordinates for one term, and their prior. Fixed effects have none.

    Stacks of coordinates and of matrices have the draws first.
    """

    def __init__(self, block: Block, noise: float) -> None:
        q = block.per_group
        self._block, self._noise = block, noise * np.eye(q)
        free = np.eye(q, dtype=bool) * (not block.fixed)
        free[tuple(np.sort(block.pairs).T[::-1])] = True
        self._rows, self._columns = np.nonzero(free)
        self._diagonal = self._rows == self._columns
        together = {tuple(np.flatnonzero(row)) for row in free | free.T}
        self._correlated = [np.array(each) for each in sorted(together) if each]

    def __len__(self) -> int:
        return len(self._rows)

    def _lower(self, values: Array) -> Array:
        found = np.zeros(values.shape[:-1] + self._noise.shape)
        found[..., self._rows, self._columns] = values
        return found

    def _factor(self, entries: Array) -> Array:
        return self._lower(np.where(self._diagonal, np.exp(entries * self._diagonal), entries))

    def of(self, covariance: Array) -> Array:
        """Return the coordinates of a covariance."""
        found = np.linalg.cholesky(covariance + self._noise)[..., self._rows, self._columns]
        found[..., self._diagonal] = np.log(found[..., self._diagonal])
        return found

    def covariance(self, entries: Array) -> Array:
        """Return Sigma, which need not be positive."""
        if self._block.fixed:
            return np.full((*entries.shape[:-1], 1, 1), self._block.width**2)
        factor = self._factor(entries)
        return factor @ factor.swapaxes(-1, -2) - self._noise

    def are_possible(self, entries: Array) -> bool:
        """Say whether Sigma is positive."""
        covariance = self.covariance(entries)
        return bool(np.isfinite(covariance).all() and np.linalg.eigvalsh(covariance)[0] > 0)

    def loading(self, entries: Array) -> Array:
        """Return Sigma's Cholesky factor L."""
        return np.linalg.cholesky(self.covariance(entries))

    def _changes(self, entries: Array) -> Array:
        """Return the derivative of Sigma by each coordinate."""
        factor = self._factor(entries)
        steps = np.where(self._diagonal, factor[self._rows, self._columns], 1)
        half = self._lower(np.diag(steps)) @ factor.T
        return half + half.swapaxes(1, 2)

    def _whitened_changes(self, entries: Array, covariance: Array) -> Array:
        inverse = np.linalg.inv(np.linalg.cholesky(covariance))
        return inverse @ self._changes(entries) @ inverse.T

    def gradient(self, entries: Array, by_loading: Array) -> Array:
        """Return a gradient by the coordinates, given that by L."""
        changes = self._whitened_changes(entries, self.covariance(entries))
        halved = np.tril(changes) - changes * np.eye(len(by_loading)) / 2
        return (self.loading(entries) @ halved * by_loading).sum(axis=(1, 2))

    def information(self, entries: Array) -> Array:
        """Return Fisher's information, if the groups' estimates were normal with covariance T."""
        changes = self._whitened_changes(entries, self.covariance(entries) + self._noise)
        return self._block.weights.sum() / 2 * np.einsum("aij,bij->ab", changes, changes)

    def barrier(self, entries: Array) -> tuple[float, Array, Array]:
        """Return log det Sigma with its gradient and curvature, to keep a mode from the edge."""
        covariance = self.covariance(entries)
        changes = self._whitened_changes(entries, covariance)
        curvature = np.einsum("aij,bij->ab", changes, changes)
        return np.linalg.slogdet(covariance)[1], np.einsum("aii->a", changes), curvature

    def strides(self, entries: Array, covariance: Array) -> Array:
        """Return steps of Sigma's symmetric root for `drawn`, given the coordinates' covariance."""
        steps = np.linalg.cholesky(covariance).T
        ahead, behind = (
            matrix_power(self.covariance(entries + side * steps), 0.5) for side in (1e-3, -1e-3)
        )
        return _STRIDE * (ahead - behind) / 2e-3

    def _log_prior(self, roots: Array) -> Array:
        """Return the density of the symmetric root's entries, under the prior of `levels`."""
        total = np.zeros(len(roots))
        for own in self._correlated:
            sds = np.linalg.eigvalsh(roots[:, own[:, None], own])
            total -= np.log(self._block.width**2 + sds**2).sum(axis=1)
            total[sds[:, 0] <= 1e-6 * np.sqrt(self._noise[0, 0] + sds[:, -1] ** 2)] = -np.inf
            for smaller, larger in itertools.combinations(sds.T, 2):
                total -= np.log(np.maximum(larger - smaller, _TIED * np.abs(larger)))
        return total

    def drawn(
        self, entries: Array, slope: Array, bend: Array, strides: Array, rng: np.random.Generator
    ) -> Array:
        """Return the next coordinates, if the log likelihood has this slope and curvature at these.

        Many proposals and the present root lie alike about a random centre, so one of them can be
        chosen by its posterior density alone.
        """
        steps = rng.standard_normal((8 * 4 ** len(self._noise), len(self)))
        values, vectors = np.linalg.eigh(self.covariance(entries))
        root = vectors * np.abs(values) ** 0.5 @ vectors.T  # a chain may begin beyond the edge
        roots = root + np.tensordot(steps - steps[0], strides, 1)
        proposals = self.of(roots @ roots)
        moves = proposals - entries
        density = self._log_prior(roots) + ((slope - moves @ bend / 2) * moves).sum(axis=1)
        return proposals[(density + rng.gumbel(size=len(density))).argmax()]
