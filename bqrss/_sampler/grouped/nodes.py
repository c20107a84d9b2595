"""Where the integral over a group's effects has its nodes, and how those follow the parameters.

The effects are u = L a, where L L' is their covariance and a is standard normal. A group's log
likelihood is roughly h'u - u'Pu / 2, which would give a the precision Q = I + L'PL and the mean
c = Q^-1 L'h. The nodes are a = c + R z, for R R' = Q^-1 and the z of a `Quadrature`. They suit
any covariance, from 0 to that of fixed effects. Arrays have the groups last, as in `stacks`.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._shared.numeric import Array
from .stacks import applied, identity, inverse_root, outer, product, transposed, with_eigenvalues

_SPACINGS, _RADIUS = (0.5, 0.75, 0.9), 4.0  # of the first rules, which reach 7 sds
_NARROWEST = 1 / 16  # the least variance of z that is believed; it may lie between two nodes


def stretched(t: Array) -> Array:
    """Return the z in the direction of t whose length is 2 sinh(|t| / 2), as (axis, ...)."""
    half = np.sqrt((t**2).sum(axis=0)).clip(1e-9) / 2
    return t * (np.sinh(half) / half)


@dataclass(frozen=True)
class Quadrature:
    """The trapezoidal rule on the points t of a lattice within a ball, for z = `stretched`(t).

    The stretch reaches long tails. A ball has fewer points than a cube, and they matter more.
    """

    axes: int
    spacing: float
    radius: float

    @classmethod
    def first(cls, axes: int) -> Quadrature:
        """Return the coarsest rule. With more axes a sharp edge meets the lattice at an angle."""
        return cls(axes, _SPACINGS[axes - 1], _RADIUS)

    def finer(self) -> Quadrature:
        """Return a rule whose nodes lie closer and reach further."""
        return Quadrature(
            self.axes, self.spacing * (0.7 if self.axes == 1 else 0.8), self.radius + 0.7
        )

    @cached_property
    def lattice(self) -> Array:
        """The t, as (axis, node)."""
        count = int(self.radius / self.spacing + 1e-9)
        line = self.spacing * np.arange(-count, count + 1)
        cube = np.array(list(itertools.product(line, repeat=self.axes)))
        return cube[np.linalg.norm(cube, axis=1) <= self.radius + 1e-9].T.copy()

    @cached_property
    def z(self) -> Array:
        """The nodes, as (axis, node)."""
        return stretched(self.lattice)

    @cached_property
    def powers(self) -> Array:
        """1, z and z z' at each node, as (power, node)."""
        z = self.z
        return np.vstack([np.ones(z.shape[1]), z, outer(z, z).reshape(self.axes**2, -1)])

    @cached_property
    def log_weights(self) -> Array:
        """The log of each node's volume, over the normal density's constant."""
        half = np.linalg.norm(self.lattice, axis=0).clip(1e-9) / 2
        log_jacobian = np.log(np.cosh(half)) + (self.axes - 1) * np.log(np.sinh(half) / half)
        return log_jacobian + self.axes * np.log(self.spacing / np.sqrt(2 * np.pi))

    def moments(self, chances: Array) -> tuple[Array, Array]:
        """Return each group's means of z and of z z', given chances as (group, node)."""
        first, second = np.split(self.powers[1:] @ chances.T, [self.axes])
        return first, second.reshape(self.axes, self.axes, -1)


class Placement(NamedTuple):
    """Each group's L, P, h, c and R."""

    loading: Array
    precision: Array
    pull: Array
    centre: Array
    root: Array

    @classmethod
    def of(cls, loading: Array, precision: Array, pull: Array) -> Placement:
        """Place the nodes, given L, P and h."""
        inner = product(transposed(loading), product(precision, loading))
        root = inverse_root(identity(inner) + inner)
        centre = applied(root, applied(transposed(root), applied(transposed(loading), pull)))
        return cls(loading, precision, pull, centre, root)

    def effects(self, z: Array) -> Array:
        """Return u at each group's own z."""
        return applied(self.loading, self.centre + applied(self.root, z))

    def log_prior(self, rule: Quadrature, force: Array) -> Array:
        """Return force'u - a'a / 2 and the log of each node's volume, as (group, node)."""
        centre, root, on_a = self.centre, self.root, applied(transposed(self.loading), force)
        constant = (np.log(np.einsum("jjg->jg", root)) + (on_a - centre / 2) * centre).sum(axis=0)
        squares = product(transposed(root), root).reshape(rule.axes**2, -1)
        by_power = np.vstack([constant, applied(transposed(root), on_a - centre), -squares / 2])
        return by_power.T @ rule.powers + rule.log_weights

    def pull_to(self, z: Array) -> Array:
        """Return the h that would move the nodes' centre to this z."""
        a, unload = self.centre + applied(self.root, z), np.linalg.inv(self.loading[..., 0])
        return unload.T @ a + applied(self.precision, applied(self.loading, a))

    def matched(self, mean: Array, second: Array) -> tuple[Array, Array]:
        """Return the P and h under which z has these moments, as far as P can be positive."""
        of_z = with_eigenvalues(second - outer(mean, mean), lambda v: 1 / v.clip(_NARROWEST))
        inner = product(transposed(self.loading), product(self.precision, self.loading))
        back = product(transposed(self.root), identity(inner) + inner)  # R^-1
        inner = product(transposed(back), product(of_z, back)) - identity(inner)
        inner = with_eigenvalues(inner, lambda values: values.clip(0))
        unload = np.linalg.inv(self.loading[..., 0])[..., None]
        precision = product(transposed(unload), product(inner, unload))
        return precision, self._replace(precision=precision).pull_to(mean)

    def derivatives(
        self, score: Array, score_by_z: Array, mean: Array, second: Array
    ) -> tuple[Array, Array]:
        """Return the derivatives of a group's log integral by L and by h, as its nodes move.

        The arguments are the posterior means of s, s z', z and z z', where s is the rows' score by
        u. If the rule were exact, moving the nodes would change nothing. As it is, that cancels
        most of the rule's error in the gradient.
        """
        loading, centre, root = self.loading, self.centre, self.root
        by_centre = applied(transposed(loading), score) - centre - applied(root, mean)
        by_root = product(transposed(loading), score_by_z) - outer(centre, mean)
        by_root -= product(root, second)
        solved = applied(root, applied(transposed(root), by_centre))
        # dR = -R U, where U is the upper triangle of R' dQ R, with half of its diagonal.
        upper = np.triu(np.ones(root.shape[:2]))[..., None] - identity(root) / 2
        turned = upper * (product(transposed(root), by_root) + identity(root))
        by_q = -outer(solved, centre) - product(root, product(turned, transposed(root)))
        by_loading = outer(score, centre) + product(score_by_z, transposed(root))
        by_loading += outer(self.pull, solved)
        by_loading += product(product(self.precision, loading), by_q + transposed(by_q))
        return by_loading, applied(loading, solved)
