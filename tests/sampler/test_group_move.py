"""Geweke's test of the move with group effects, as in test_joint_distribution.py."""

import emcee
import numpy as np
import pytest
from scipy import stats

from bqrss._sampler.grouped import covariance
from bqrss._sampler.grouped import levels as group_target
from bqrss._sampler.grouped import move as group_move
from bqrss._sampler.grouped import steps as group_steps
from support.worlds import FACTORS, GroupedWorld

pytestmark = pytest.mark.slow
RUNS, TURNS = 500, 3


def p_value(world, runs=RUNS):
    return world.smallest_p_value(world.move(), runs, TURNS)


@pytest.mark.parametrize("factors", FACTORS)
@pytest.mark.parametrize(
    "path", [(False, "normal", "cauchy"), (True, "spline", "horseshoe")], ids=str
)
def test_the_move_keeps_the_joint_distribution(factors, path):
    smallest, acceptance = p_value(GroupedWorld(factors, *path))
    assert smallest > 0.001 and acceptance > 0.4


@pytest.mark.parametrize("factors", ["two fixed", "slopes"])
def test_so_do_the_steps_for_long_groups(factors, monkeypatch):
    monkeypatch.setattr(group_steps, "_LONG", 0)
    assert p_value(GroupedWorld(factors, True, "spline", "horseshoe"))[0] > 0.001


def forget_the_pin(t, coef, block, *rest, right=group_steps.draw_effects):
    return right(t, coef, block._replace(pin=0.0), *rest)


def trade_too_much(state, overlap, columns, rng, right=group_steps._trade):
    wide = type("Wide", (), {"normal": lambda _, mean, sd: rng.normal(mean, 3 * sd)})()
    right(state, overlap, columns, wide)


def forget_the_effects_prior(*arguments, right=group_move.conditional):
    t = right(*arguments)
    return t._replace(added_score=0 * t.added_score, added_curvature=0 * t.added_curvature)


def ignore_the_scales_rows(t, coef, block, *rest, right=group_steps.draw_effects):
    return right(t._replace(w=0 * t.w) if block.on_scale else t, coef, block, *rest)


def forget_the_correlation(t, coef, block, start, precision, *rest, right=group_steps.draw_effects):
    return right(t, coef, block, start, np.diag(np.diag(precision)), *rest)


@pytest.mark.parametrize(
    ("factors", "errors", "owner", "name", "wrong"),
    [
        ("two fixed", "spline", group_steps, "draw_effects", forget_the_pin),
        ("random and scale", "normal", group_steps, "draw_effects", ignore_the_scales_rows),
        ("nested", "normal", group_steps, "_trade", trade_too_much),
        ("random", "normal", group_move, "conditional", forget_the_effects_prior),
        ("slopes", "normal", group_steps, "draw_effects", forget_the_correlation),
    ],
)
def test_a_wrong_move_fails(factors, errors, owner, name, wrong, monkeypatch):
    monkeypatch.setattr(owner, name, wrong)
    with np.errstate(all="ignore"):
        assert not p_value(GroupedWorld(factors, False, errors, "cauchy"), 2 * RUNS)[0] > 0.001


def reverse_the_prior(moving, change, gain, rng, right=covariance.WithEffects._accepts):
    return right(moving, change, -gain, rng)


def forget_the_rows(*arguments, right=group_steps.group_terms):
    value, slope = right(*arguments)
    return 0 * value, slope


@pytest.mark.parametrize(
    "mistake",
    [
        None,
        (covariance.WithEffects, "_accepts", reverse_the_prior),
        (group_steps, "group_terms", forget_the_rows),
    ],
    ids=["right", "wrong prior", "no rows"],
)
def test_rescaling_is_reversible_and_a_wrong_one_is_not(mistake, monkeypatch):
    """The other steps hide this one's faults, so it runs alone.

    From a joint draw, a reversible step is as likely to raise any statistic as to lower it.
    """
    if mistake:
        monkeypatch.setattr(*mistake)
    world, changes = GroupedWorld("slopes", False, "spline", "cauchy"), []
    move = world.move()
    for _ in range(300):
        start = world.parameters()
        y = world.t.y[0] = world.responses(start)
        walker = move.walker_at(start)
        level = walker.levels[0]
        before = np.log([*level.variance, np.abs(y - world.location(start)).mean()])
        state = group_steps.Grouped(walker.likelihood, start[:9], world.blocks, walker.levels)
        for _ in range(30):
            move.effects._rescale(state, 0, world.rng)
        end = move.describe([walker])[0][0]
        changes.append(np.log([*level.variance, np.abs(y - world.location(end)).mean()]) - before)
    assert (stats.wilcoxon(changes).pvalue.min() > 0.001) == (mistake is None)


def test_log_prob_equals_scipys():
    world = GroupedWorld("random and scale", False, "normal", "cauchy")
    start = world.parameters()
    world.t.y[0], move, found = world.responses(start), world.move(), []
    state = emcee.State(start)
    for _ in range(4):
        state = move.propose(None, state)[0]
        c = state.coords[0]
        local = np.exp(c[6:10] / 2)
        parts = [
            stats.norm.logpdf(world.t.y[0], world.location(c), world.scale(c)),
            stats.norm.logpdf(c[:6], 0, [1, *local[:2], 1 / 3, *local[2:]]),
            stats.halfcauchy.logpdf(local, scale=np.repeat(world.prior.width, 2)) + np.log(local),
        ]
        for block, level in zip(world.blocks, group_target.unpack(world.blocks, c), strict=True):
            u, sd = level.held - block.slopes @ c[:3], level.variance[0] ** 0.5
            parts += [
                stats.norm.logpdf(u, level.mean, sd),
                [-block.pin * (block.share @ u) ** 2 / 2],
            ]
            parts += [
                [stats.halfcauchy.logpdf(sd, scale=block.width) + np.log(sd) - 4.5 * level.mean**2]
            ]
        found.append(state.log_prob[0] - np.concatenate(parts).sum())
    assert np.ptp(found) < 1e-8
