"""The likelihood of the coefficients, with one factor's fixed effects integrated out.

Given the coefficients the groups are independent, so each effect u is one integral:

    log L = sum_g log of the integral of exp(l_g(u)) du

By Fisher's identity its gradient is that of l_g, averaged over u's posterior. The pin on the mean
effect adds -m**2 / 2 (v + 1 / pin), where m and v are the posterior mean and variance of share'u.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._shared.numeric import Array
from ..._shared.runtime import Runtime
from ..density.blocked import take
from ..density.likelihood import evaluate
from ..density.target import Likelihood, Workspace
from .levels import Block
from .rows import Standing, group_terms, take_stand

_COARSE = np.linspace(-5, 5, 21)  # the t of the nodes
_FINER = 1.72  # a finer rule has so many times the nodes


class EffectsPosterior(NamedTuple):
    """Each group's nodes and their chances as (node, group), and the effects' moments."""

    nodes: Array
    chances: Array
    mean: Array
    variance: Array
    log_likelihood: float


@dataclass(frozen=True)
class Marginal:
    """The trapezoidal rule in t, for u = centre + 2 sd sinh(t / 2), which reaches long tails.

    `pin` stands for 1 / (v + 1 / pin), since v hardly changes with the coefficients.
    """

    likelihood: Likelihood
    block: Block
    runtime: Runtime
    centre: Array
    sd: Array
    pin: float = 0.0
    grid: Array = field(default_factory=_COARSE.copy)

    @classmethod
    def of(
        cls, lik: Likelihood, block: Block, effects: Array, coef: Array, runtime: Runtime
    ) -> Marginal:
        """Place the nodes about rough effects, and then about their posterior at `coef`."""
        information = take_stand(lik, coef, block, Standing.of(lik))[:, 0, 0] / block.weights
        return cls(lik, block, runtime, effects, information**-0.5).centred(coef).centred(coef)

    def centred(self, coef: Array) -> Marginal:
        """Move the nodes to the effects' posterior at these coefficients."""
        found, block = self.posterior(coef), self.block
        sd = np.sqrt(found.variance).clip(self.sd / 4)  # a posterior may lie between two nodes
        pin = block.pin / (1 + block.pin * block.share**2 @ sd**2)
        return replace(self, centre=found.mean, sd=sd, pin=pin)

    def finer(self) -> Marginal:
        """Return the same with nodes that lie closer and reach further."""
        reach = self.grid[-1] + 1
        return replace(self, grid=np.linspace(-reach, reach, round(_FINER * len(self.grid))))

    def without_rows(self) -> Likelihood:
        """Return the likelihood that has only the errors' normalising constant."""
        one_row = take(self.likelihood, np.zeros(1, np.int64))
        return one_row._replace(w=0 * one_row.w)

    def posterior(self, coef: Array) -> EffectsPosterior:
        """Return the effects' posterior before the pin, and the log likelihood with it."""
        lik, block, now = self.likelihood, self.block, Standing.of(self.likelihood)
        take_stand(lik, coef, block, now)
        nodes = self.centre + 2 * self.sd * np.sinh(self.grid / 2)[:, None]

        def at(u: Array) -> Array:
            return group_terms(
                lik, coef, block, u.reshape(-1, 1), now._replace(rows=Workspace.of(lik))
            )[0]

        log_heights = np.array(list(self.runtime.map(at, nodes))) / block.weights
        top = log_heights.max(axis=0)
        masses = np.exp(log_heights - top) * np.cosh(self.grid / 2)[:, None]
        integrals = masses.sum(axis=0)
        chances = masses / integrals
        mean = (chances * nodes).sum(axis=0)
        variance = (chances * (nodes - mean) ** 2).sum(axis=0)

        constant = self.without_rows()
        total = evaluate(constant, coef, 0, Workspace.of(constant)).log_likelihood
        total += block.weights @ (top + np.log(integrals))
        total -= self.pin * (block.share @ mean) ** 2 / 2
        return EffectsPosterior(nodes, chances, mean, variance, float(total))

    def gradient(self, coef: Array, found: EffectsPosterior) -> Array:
        """Return the log likelihood's gradient. That of m is u's covariance with the score."""
        lik, block = self.likelihood, self.block
        tilt = self.pin * (block.share @ found.mean) * block.share / block.weights
        weights = found.chances * (1 - tilt * (found.nodes - found.mean))

        def at(k: int) -> Array:
            y = lik.y - found.nodes[k].take(block.codes)
            w = lik.w * weights[k].take(block.codes)
            given = lik._replace(y=y, w=w, total=lik.total / len(weights))
            return evaluate(given, coef, 0, Workspace.of(lik)).gradient

        return np.sum(list(self.runtime.map(at, range(len(weights)))), axis=0)
