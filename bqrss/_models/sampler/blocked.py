"""Rows stored in blocks, so that a pass over them works within the processor's cache."""

from __future__ import annotations

import numpy as np

from ..._numeric import Array, aligned_zeros, row_blocks


def width(rows: int) -> int:
    """Return the rows in a block: at most 160, and a whole number of vector registers."""
    return 32 * -(-rows // (32 * -(-rows // 160)))


def pad(values: Array) -> Array:
    """Return a value for each row as (block, row), with zeros to fill the last block."""
    size = width(len(values))
    padded = aligned_zeros((-(-len(values) // size), size))
    padded.flat[: len(values)] = values
    return padded


def block_gram(x: Array, weights: Array) -> Array:
    """Return X'WX for blocked rows."""
    total = np.zeros((x.shape[1], x.shape[1]))
    for part in row_blocks(len(x), x[0].size, 1 << 15):
        total += ((x[part] * weights[part, None]) @ x[part].transpose(0, 2, 1)).sum(axis=0)
    return total


def block_product(x: Array, values: Array) -> Array:
    """Return X'v for blocked rows."""
    return (x @ values[:, :, None]).sum(axis=0)[:, 0]
