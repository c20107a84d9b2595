import arviz
import numpy as np

from bqrss._posterior.diagnostics import Trace


def test_diagnostics_equal_arvizs():
    rng, chains = np.random.default_rng(0), np.zeros((4, 500, 3))
    for step in range(1, 500):
        chains[:, step] = chains[:, step - 1] * [0.9, 0.3, -0.3] + rng.standard_t(4, (4, 3))
    chains[0, :, 1] *= 2
    table = Trace(("a", "b", "c"), chains.reshape(-1, 3), 4).diagnostics.table
    np.testing.assert_allclose(
        table.ess, [arviz.ess(chains[..., j], method="bulk") for j in range(3)], rtol=0.01
    )
    np.testing.assert_allclose(
        table.rhat, [arviz.rhat(chains[..., j]) for j in range(3)], rtol=1e-6
    )


def test_chains_are_compared_within_their_prior():
    chains = np.random.default_rng(0).normal(size=(4, 500, 3))
    chains[2:] = 5 + 3 * chains[2:]  # the other prior's posterior
    chains[0, :, 1] += 1
    chains[3, :, 2] += 3
    table = Trace(("a", "b", "c"), chains.reshape(-1, 3), 4, sparse_chains=2).diagnostics.table
    assert table.rhat["a"] < 1.01 and table.ess["a"] > 1500 and (table.rhat[1:] > 1.05).all()


def test_tied_draws_share_their_rank_as_in_arviz():
    chains = np.random.default_rng(0).poisson(1.0, (4, 200, 1)) * 1.0
    chains[0] *= 2
    table = Trace(("a",), chains.reshape(-1, 1), 4).diagnostics.table
    np.testing.assert_allclose(table.rhat, arviz.rhat(chains[..., 0]), rtol=1e-6)


def test_infinite_draws_are_ties_and_a_missing_one_spoils_its_parameter():
    draws = np.random.default_rng(0).normal(size=(800, 1)).repeat(3, axis=1)
    draws[draws[:, 0] > 1.5, :2] = 1e9, np.inf
    draws[5, 2] = np.nan
    ess = Trace(("large", "infinite", "missing"), draws, 4).diagnostics.table.ess
    assert ess["large"] == ess["infinite"] and np.isnan(ess["missing"])
