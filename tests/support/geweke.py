"""A tiny model for Geweke's test: drawing data and parameters in turn must keep the prior.

Many short, independent runs make the comparison with the prior an exact test.
"""

import emcee
import numpy as np
from scipy import integrate, stats

from bqrss._posterior import logspline
from bqrss._sampler.dense import move as moves
from bqrss._sampler.density import target
from bqrss._sampler.laplace.move import LaplaceMove

ROWS, TAU = 16, 0.2
KNOTS, GRID = np.array([-1.0, 0.0, 1.0]), np.linspace(-13, 13, 5201)
PLAINLY_WRONG = 1e-6  # a p-value at which a test needs no further runs


def compared(forward, alternated):
    """Return the smallest p-value of any statistic, with Bonferroni's correction."""
    pairs = zip(np.transpose(forward), np.transpose(alternated), strict=True)
    return len(forward[0]) * min(stats.ks_2samp(a, b).pvalue for a, b in pairs)


class World:
    """A tiny model, written out independently of the sampler."""

    def __init__(self, linear, errors, prior):
        self.linear, self.errors, self.kind = linear, errors, prior
        self.rng = np.random.default_rng(1)
        self.x = np.vstack([np.ones(ROWS), self.rng.uniform(-1, 1, (2, ROWS))])
        self.z = self.x[: 1 if errors == "laplace" else 3]
        theta = [4.0, 0.0, -4.0] if errors == "spline" else []
        mean = np.array([0, 0, 0, float(linear), *[0] * (len(self.z) - 1), *theta])
        shrunk = np.array({"lasso": [1, 2], "weak": []}.get(prior, [1, 2, 4, 5]), np.int64)
        precision = np.where(np.arange(len(mean)) == 3, 9.0, 1.0)
        code = {"cauchy": target.CAUCHY, "horseshoe": target.HORSESHOE}.get(prior, target.LASSO)
        self.prior = target.Prior(
            code, mean, precision, shrunk, int((shrunk < 3).sum()), np.array([0.7, 0.1])
        )
        self.t = target.Likelihood(
            self.x[None],
            self.z[None],
            np.zeros((1, ROWS)),
            np.ones((1, ROWS)),
            float(ROWS),
            0.0,
            linear,
        )
        if errors == "spline":
            nodes, weights = logspline.quadrature(KNOTS)
            self.t = self.t._replace(
                errors=target.SPLINE,
                knots=KNOTS,
                nodes=nodes,
                basis=logspline.basis(KNOTS, nodes).T.copy(),
                quadrature=weights,
            )
        if errors == "laplace":
            self.t = self.t._replace(errors=target.LAPLACE, tau=TAU)

    def parameters(self):
        rng, prior = self.rng, self.prior
        overall = prior.width * (np.abs(rng.standard_cauchy(2)) if self.kind == "horseshoe" else 1)
        local = overall[(prior.shrunk > 3) * 1] * np.abs(rng.standard_cauchy(len(prior.shrunk)))
        if self.kind == "lasso":
            local = 0.7 * np.sqrt(
                rng.exponential(2 / rng.gamma(target.LASSO_SHAPE, 1 / target.LASSO_RATE, 2))
            )
        sd = prior.precision**-0.5
        sd[prior.shrunk] = local
        return np.concatenate(
            [
                rng.normal(prior.mean, sd),
                2 * np.log(local),
                2 * np.log(overall)[: 2 * (self.kind == "horseshoe")],
            ]
        )

    def location(self, coords):
        return coords[:3] @ self.x

    def scale(self, coords):
        eta = coords[3 : 3 + len(self.z)] @ self.z
        return (eta + np.hypot(eta, 0.08)) / 2 if self.linear else np.exp(eta.clip(-300, 300))

    def responses(self, coords):
        errors = self.rng.normal(size=ROWS)
        if self.errors == "laplace":
            errors = self.rng.exponential(1 / TAU, ROWS) - self.rng.exponential(1 / (1 - TAU), ROWS)
        if self.errors == "spline":
            height = integrate.cumulative_trapezoid(
                np.interp(GRID, KNOTS, coords[6:9]), GRID, initial=0
            )
            cdf = integrate.cumulative_trapezoid(np.exp(height - height.max()), GRID, initial=0)
            errors = np.sinh(np.interp(self.rng.random(ROWS), cdf / cdf[-1], GRID))
        return self.location(coords) + self.scale(coords) * errors

    def observe(self, coords):
        """Give the sampler new responses."""
        self.t.y[0] = self.responses(coords)

    def statistics(self, coords, y):
        errors = (y - self.location(coords)) / self.scale(coords)
        return [*coords, *np.abs(coords[:6]), np.abs(errors).mean(), errors.mean()]

    def move(self, kind=moves.DenseMove):
        curvature = np.full(
            len(self.prior.mean),
            120.0 if self.errors in ("joint normal", "spline") or self.linear else 25.0,
        )
        curvature[6:] = 2.0
        kind = LaplaceMove if self.errors == "laplace" else kind
        move = kind(
            self.t,
            self.prior,
            np.diag(curvature),
            [self.rng],
            sweeps=2,
            joint=self.errors != "normal",
        )
        move.size = 0.6
        return move

    def smallest_p_value(self, move, runs=900, turns=4):
        forward, alternated, accepted = [], [], []
        for run in range(runs):
            if run in (runs // 4, runs // 2) and compared(forward, alternated) < PLAINLY_WRONG:
                break
            coords = self.parameters()
            forward.append(self.statistics(coords, self.responses(coords)))
            state = emcee.State(self.parameters())
            for _ in range(turns):
                self.observe(state.coords[0])
                # A copy, since the move remembers the likelihood of its own states.
                state, _ = move.propose(None, emcee.State(state.coords.copy()))
                accepted.append(move.chance)
            alternated.append(self.statistics(state.coords[0], self.t.y[0]))
        return compared(forward, alternated), np.mean(accepted)
