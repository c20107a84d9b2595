"""Rows stored in blocks, so that a pass over them works within the processor's cache."""

from __future__ import annotations

import math

import numpy as np

from ..._shared.compile import kernel
from ..._shared.numeric import Array, aligned_zeros, row_blocks
from .target import Hidden, Likelihood

_REGISTERS, _LONGEST_BLOCK = 16, 160  # in rows


def rounded_up(rows: int) -> int:
    """Return the fewest rows that hold these and fill whole vector registers."""
    return _REGISTERS * math.ceil(rows / _REGISTERS)


def width(rows: int) -> int:
    """Return the rows in each of the fewest equal blocks."""
    blocks = math.ceil(rows / _LONGEST_BLOCK)
    return rounded_up(math.ceil(rows / blocks))


def pad(values: Array) -> Array:
    """Return a value for each row as (block, row), with zeros to fill the last block."""
    size = width(len(values))
    padded = aligned_zeros((-(-len(values) // size), size))
    padded.flat[: len(values)] = values
    return padded


def by_column(blocks: Array, rows: int) -> Array:
    """Return a copy of the first blocked rows as (column, row)."""
    return blocks.transpose(1, 0, 2).reshape(blocks.shape[1], -1)[:, :rows].copy()


def take(lik: Likelihood, rows: Array) -> Likelihood:
    """Return a likelihood with these of its rows alone, in blocks of their own."""
    block, place = np.divmod(rows, lik.y.shape[1])

    def columns(values: Array) -> Array:
        blocks = [pad(column) for column in values[block, :, place].T]
        return np.stack(blocks, axis=1, out=aligned_zeros((len(y), len(blocks), y.shape[1])))

    y, w = pad(lik.y[block, place]), pad(lik.w[block, place])
    x = columns(lik.x)
    bounds = lik.bounds and Hidden(*(pad(each[block, place]) for each in lik.bounds))
    return lik._replace(x=x, z=x if lik.z is lik.x else columns(lik.z), y=y, w=w, bounds=bounds)


def part_of(lik: Likelihood, blocks: slice) -> Likelihood:
    """Return a likelihood with these of its blocks alone."""
    by_row = ("x", "z", "y", "w", "stretch")
    bounds = lik.bounds and Hidden(*(each[blocks] for each in lik.bounds))
    return lik._replace(bounds=bounds, **{name: getattr(lik, name)[blocks] for name in by_row})


def block_gram(x: Array, weights: Array) -> Array:
    """Return X'WX for blocked rows."""
    total = np.zeros((x.shape[1], x.shape[1]))
    for part in row_blocks(len(x), x[0].size, 1 << 15):
        total += ((x[part] * weights[part, None]) @ x[part].transpose(0, 2, 1)).sum(axis=0)
    return total


def block_product(x: Array, values: Array) -> Array:
    """Return X'v for blocked rows."""
    return (x @ values[:, :, None]).sum(axis=0)[:, 0]


@kernel
def group_product(codes: Array, z: Array, effects: Array) -> Array:
    """Return Z u for blocked rows, given their groups, their columns and u as (group, column)."""
    found = np.zeros(codes.shape)
    for block in range(len(codes)):
        for k in range(z.shape[1]):
            for i in range(codes.shape[1]):
                found[block, i] += z[block, k, i] * effects[codes[block, i], k]
    return found
