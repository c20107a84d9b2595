"""Arithmetic on a small matrix for each group, stored as (row, column, ...).

With the groups last, each step is one long operation. NumPy's own stacks call LAPACK for each.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._shared.numeric import Array


def transposed(a: Array) -> Array:
    """Return A'."""
    return a.swapaxes(0, 1)


def product(a: Array, b: Array) -> Array:
    """Return A B."""
    return np.einsum("ij...,jk...->ik...", a, b)


def applied(a: Array, v: Array) -> Array:
    """Return A v."""
    return np.einsum("ij...,j...->i...", a, v)


def outer(a: Array, b: Array) -> Array:
    """Return a b'."""
    return a[:, None] * b[None]


def identity(like: Array) -> Array:
    """Return I, in a shape that can be added to a stack."""
    return np.eye(len(like)).reshape(like.shape[:2] + (1,) * (like.ndim - 2))


def inverse_root(a: Array) -> Array:
    """Return the upper triangular R with R R' = A^-1, by Gram and Schmidt's method under A."""
    root = np.zeros_like(a)
    for j in range(len(a)):
        earlier, cross = root[:j, :j], applied(transposed(root[:j, :j]), a[:j, j])
        root[j, j] = (a[j, j] - (cross**2).sum(axis=0)) ** -0.5
        root[:j, j] = -applied(earlier, cross) * root[j, j]
    return root


def with_eigenvalues(a: Array, change: Callable[[Array], Array]) -> Array:
    """Return the symmetric matrices that have A's eigenvectors, and its eigenvalues changed."""
    values, vectors = np.linalg.eigh(np.moveaxis(a, (0, 1), (-2, -1)))
    found = (vectors * change(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return np.ascontiguousarray(np.moveaxis(found, (-2, -1), (0, 1)))
