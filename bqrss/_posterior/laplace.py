"""The asymmetric Laplace model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._arguments import choice, flag, strict_class
from .._design.design import Design, Matrix
from .._design.engines import Column
from .._runtime import Runtime
from .builtin import BuiltIn
from .diagnostics import Trace
from .draws import Draws
from .origin import Origin
from .sources import PerLevel


@strict_class
@dataclass(frozen=True, kw_only=True, repr=False)
class AsymmetricLaplace(BuiltIn):
    """Linear quantiles under an asymmetric Laplace likelihood, with one posterior for each tau.

    This is the paper's AL_Bayes. Draws at different levels are not paired.

    Parameters
    ----------
    prior : {"lasso", "weak"}
        The adaptive lasso, or wide normal priors.
    sandwich : bool, default True
        The likelihood is a working one, and its own intervals are far too narrow at extreme
        levels. This rescales the draws about their mean to the sandwich covariance of Yang, Wang
        and He (2016). It is left out with fewer than 3 rows for each coefficient.
    draws, warmup, chains, moves
        As in `LLLS`.

    References
    ----------
    Feldman, J. and Kowal, D. R. Bayesian quantile regression with subset selection: a decision
    analysis perspective. Section 4.1 and supplement F.3.
    """

    prior: str = "lasso"
    sandwich: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("prior", self.prior, ("lasso", "weak"))
        flag("sandwich", self.sandwich)

    def _sample(
        self,
        design: Design,
        matrices: Mapping[str, Matrix],
        taus: Sequence[float],
        safeguards: bool,
        rng: np.random.Generator,
        runtime: Runtime,
    ) -> Draws:
        from .sampler import laplace, problem, run

        constant = Matrix.of(np.ones((len(design.y), 1)), [Column("Intercept", "Intercept", ())])
        standard, root = problem.Problem(design, design.matrix, constant), int(rng.integers(2**32))
        fields, traces, adjusted = [], [], self.sandwich and not standard.crowded
        for tau in taus:
            start = laplace.start(standard, tau, lasso=self.prior == "lasso")
            stream = np.random.default_rng([root, round(tau * 1e12)])
            coef, trace = run.sample(standard, start, self, stream, runtime)
            if adjusted:
                coef = laplace.sandwich(start.likelihood, coef)
            fields.append(standard.fields(start.likelihood, coef)[0])
            traces.append(trace)
        names = tuple(name for each in traces for name in each.names)
        trace = Trace(
            names, np.hstack([each.values for each in traces]), trace.chains, trace.independent
        )
        label = (
            f"asymmetric Laplace ({self.prior} prior, {'sandwich' if adjusted else 'raw'} spread)"
        )
        origin = Origin(label, trace.chains, paired=False, model=self).sampled_on(design)
        return Draws(PerLevel(tuple(taus), tuple(fields)), origin, trace)
