"""Geweke's test of the move for wide data, as in test_joint_distribution.py."""

import emcee
import numpy as np
import pytest
from scipy import stats

from bqrss._sampler.wide import prior as horseshoe
from bqrss._sampler.wide.scale import ScaleColumns
from support.geweke import ROWS
from support.worlds import P, WideWorld

pytestmark = pytest.mark.slow  # the wide sampler has a kernel of its own to compile
PATHS = {
    "normal": (False,),
    "Student's": (True,),
    "Student's with groups": (True, True),
    "normal with slopes": (False, True, 2),
}


@pytest.mark.parametrize(("path", "stride"), [*((path, 1) for path in PATHS), ("Student's", 2)])
def test_the_move_keeps_the_joint_distribution(path, stride):
    world = WideWorld(*PATHS[path])
    assert (world.priors[0].twins[1] == 2).any()
    assert world.smallest_p_value(world.move(stride), 1200, 3)[0] > 0.001


@pytest.mark.parametrize("fault", ["location too sparse", "scale too sparse", "rows counted twice"])
def test_a_wrong_move_fails(fault):
    world = WideWorld(heavy=True)
    move, role = world.move(), "of_" + fault.split()[0]
    if fault == "rows counted twice":
        move.target = world.target._replace(scale=ScaleColumns.of(world.x, np.full(ROWS, 2.0)))
    else:
        prior = getattr(world.target, role)
        chances = prior.log_chances - (np.arange(prior.log_chances.shape[1]) < len(prior.variances))
        move.target = world.target._replace(**{role: prior._replace(log_chances=chances)})
    assert world.smallest_p_value(move, 1200, 3)[0] < 0.001


@pytest.mark.parametrize("heavy", [False, True])
def test_columns_come_and_go_and_log_prob_equals_scipys(heavy):
    world = WideWorld(heavy)
    state = emcee.State(world.parameters())
    y = world.target.y[:] = world.responses(state.coords[0])
    move, gaps, held = world.move(), [], []
    for _ in range(60):
        state = move.propose(None, state)[0]
        c = state.coords[0]
        scale = world.scale(c)
        total = (
            world.error_distribution(c).logpdf((y - world.location(c)) / scale) - np.log(scale)
        ).sum()
        for prior, coef, overall in zip(
            world.priors, c[: 2 * P].reshape(2, P), c[-2:], strict=True
        ):
            chances = np.exp(prior.log_chances[int(overall)])
            slab = stats.norm.pdf(coef[1:, None], scale=prior.variances**0.5) @ chances[:-1]
            total += np.log(np.where(coef[1:] == 0, chances[-1], slab)).sum()
            total += prior.log_prior[int(overall)] - prior.precision[0] * coef[0] ** 2 / 2
        gaps.append(state.log_prob[0] - total + np.log(c[2 * P]))
        held.append(c[: 2 * P] != 0)
    assert np.ptp(gaps) < 1e-8
    assert np.ptp(np.array(held, int), axis=0).sum() >= 6


def test_the_grid_is_a_half_cauchy():
    variances, log_chances, _ = horseshoe.grid(0.1, 100.0, 50, 0.0)
    chances = np.exp(log_chances)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    law = stats.halfcauchy(scale=0.1 / np.tan(np.pi / 2 * chances[60, -1]))
    edges = [*np.sqrt(variances[:-1] / 3), 0.1 * 3 ** (len(variances) - 1), np.inf]
    np.testing.assert_allclose(chances[60, :-1], np.diff(law.cdf(edges)), rtol=1e-6)
