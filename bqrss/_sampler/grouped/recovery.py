"""Draws of the effects that were integrated out, given those of the point.

Each is a draw of z from the group's posterior at the mode, and moves with the point as the nodes
do. So it keeps that posterior's shape, while its mean and spread follow the draw of Sigma.
"""

from __future__ import annotations

import numpy as np

from ..._shared.numeric import Array, matrix_power, moments, row_blocks
from ..run import Chain
from .cubic import Cubic
from .marginal import Integrals, Marginal
from .nodes import Placement, Quadrature, stretched
from .quadratic import split
from .stacks import applied, outer, product, with_eigenvalues

_STOCK = 256  # draws of z that stand for a group's posterior
_TILE = 256, 1 << 14  # the groups, and the effects of all draws, that are computed at once


def _stock(own: Integrals, rule: Quadrature, rng: np.random.Generator) -> Array:
    """Return stratified draws of z less its mean, as (axis, group, draw), with its covariance."""
    below = own.chances.cumsum(axis=1).clip(0, 1)
    below[:, -1] = 1
    ends = np.floor(_STOCK * below + rng.uniform(0, 0.999, (len(below), 1))).astype(np.int64)
    nodes = np.tile(np.arange(below.shape[1]), len(below))
    t = rule.lattice[:, np.repeat(nodes, np.diff(ends, prepend=0).ravel())]
    z = stretched(t + rule.spacing * rng.uniform(-0.5, 0.5, t.shape)).reshape(len(t), -1, _STOCK)
    z -= z.mean(axis=2, keepdims=True)
    found = with_eigenvalues(np.einsum("igd,jgd->ijg", z, z) / _STOCK, lambda v: v**-0.5)
    wanted = with_eigenvalues(own.second - outer(own.mean, own.mean), lambda v: v.clip(0) ** 0.5)
    return applied(product(wanted, found)[..., None], z)


def _draw_term(
    marginal: Marginal, cubic: Cubic, points: Array, out: Array, rng: np.random.Generator
) -> None:
    """Fill `out`, which is (draw, group, column), with the term's effects."""
    layout, z = marginal.layout, cubic.whitened(points)
    loadings = layout.entries.loading(points[:, layout.covariance])
    loadings = np.moveaxis(loadings, 0, -1)[..., None]
    at_mode = marginal.at(cubic.centre)
    pull, firsts = at_mode.pull(), np.cumsum([0, *(len(own.chances) for own in at_mode.parts)])

    def fill(job: tuple[Integrals, int, np.random.Generator]) -> Array:
        own, first, rng = job
        stock, mean_effect = _stock(own, marginal.rule, rng), np.zeros(len(points))
        for some in row_blocks(len(own.chances), 1, _TILE[0]):
            among = slice(first + some.start, first + some.stop)
            slopes = cubic.pulls[:, :, among].swapaxes(0, 1).copy()
            precision, flat = own.groups.precision[:, :, None, some], stock.reshape(len(stock), -1)
            for draws in row_blocks(len(points), some.stop - some.start, _TILE[1]):
                pulls = pull[:, None, among] + z[draws] @ slopes
                loading = loadings[:, :, :1] if layout.term.fixed else loadings[:, :, draws]
                ranks = rng.integers(_STOCK, size=pulls.shape[1:], dtype=np.uint8)
                noise = flat.take(ranks + _STOCK * np.arange(some.start, some.stop), axis=1)
                effects = Placement.of(loading, precision, pulls).effects(noise)
                out[draws, among] = np.moveaxis(effects, 0, -1)
                mean_effect[draws] += effects[0] @ own.groups.share[0, some]
        return mean_effect

    jobs = zip(at_mode.parts, firsts, rng.spawn(len(firsts)), strict=False)
    mean_effect = np.sum(list(marginal.runtime.map(fill, jobs)), axis=0)
    if marginal.pin:  # it is one more observation, of 0, on which a Gaussian draw is conditioned
        gaps = rng.normal(marginal.gap(points, mean_effect), layout.pin_variance**0.5)
        gain = marginal.pin * np.hstack([_with_mean_effect(own) for own in at_mode.parts]).T
        for draws in row_blocks(len(out), out[0].size):
            out[draws] -= gaps[draws, None, None] * gain


def _with_mean_effect(own: Integrals) -> Array:
    """Return the posterior covariance of each effect with share'u."""
    with_z = applied(own.second - outer(own.mean, own.mean), own.by_z / own.groups.worth)
    return applied(product(own.placement.loading, own.placement.root), with_z)


def recovered(marginal: Marginal, cubic: Cubic, states: Array, rng: np.random.Generator) -> Chain:
    """Return what the exact chains record, given draws of a `Quadratic`'s walkers."""
    layout, blocks = marginal.layout, marginal.layout.start.blocks
    points, means, log_sds = split(layout, states)
    sizes = [len(block.slopes) for block in blocks]
    effects = np.empty((len(states), sum(sizes)), np.float32)
    by_block = np.split(effects, np.cumsum(sizes)[:-1], axis=1)
    coef, sds = points[:, layout.coef].copy(), list(np.exp(log_sds.T)[:, :, None])

    term = by_block.pop(layout.place)
    _draw_term(marginal, cubic, points, term.reshape(len(term), len(layout.term.share), -1), rng)
    for block, out, span, mean in zip(layout.others, by_block, layout.spans, means.T, strict=True):
        out[:] = points[:, span] - mean[:, None]
        coef[:, 0] += mean * bool(block.pin)
    root = matrix_power(layout.entries.covariance(points[:, layout.covariance]), 0.5)
    by_block.insert(layout.place, term)
    sds.insert(layout.place, root.reshape(len(root), -1))

    for block, out, sd in zip(blocks, by_block, sds, strict=True):
        for draws in row_blocks(len(out) * block.fixed, out.shape[1]):
            typical = out[draws] @ block.share
            out[draws] -= typical[:, None]
            coef[draws, 0] += typical * bool(block.pin)
            sd[draws, 0] = moments(out[draws].T, block.weights)[1]
    return Chain(np.hstack([coef, *sds]), effects)
