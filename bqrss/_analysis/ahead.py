"""What the helper process runs: calls on tiny arrays, whose types are those of any fit."""

from __future__ import annotations

import numpy as np

from .._decision.branch import advance
from .._decision.tree import Tree
from .._sampler.density.target import Likelihood
from .._sampler.grouped.levels import Block
from .._sampler.grouped.rows import Standing, draw_effects
from .._sampler.wide.start import sparse_fit


def search() -> None:
    """Compile the exact search."""
    no_needs = np.zeros((2, 2), bool)
    advance(Tree.of(np.eye(2), np.ones(2), np.ones(2, np.int64), no_needs, 1), 0, 1)


def group_effects() -> None:
    """Compile the steps of group effects, and the kernels that those call."""
    x, rows, one = np.ones((1, 1, 16)), np.ones((1, 16)), np.ones(1)
    lik = Likelihood(x, x, rows, rows, 16.0, 0.0)
    block = Block(np.zeros((1, 16), np.int64), False, True, 1.0, one[None], one, 0.0, 1.0, one)
    rng = np.random.default_rng(0)
    draw_effects(lik, np.zeros(2), block, one, 1.0, 0.0, np.zeros(1), Standing.of(lik), rng)


def wide_sampler() -> None:
    """Compile the sweeps for data with few rows for each column."""
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 8)), rng.normal(size=8)
    sparse_fit(x, y, np.ones(8), np.array([True, False]), rng)


def run() -> None:
    """Compile them in the order in which fits come to need them."""
    search()
    group_effects()
    wide_sampler()
