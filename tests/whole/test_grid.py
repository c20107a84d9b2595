"""The grid of known truths, at one seed. The benchmark runs it at more."""

import itertools

import pytest

import grid
from truths import FACTORS, Case, refusal


def test_every_pair_of_values_meets():
    def pairs(cases):
        return {pair for case in cases for pair in itertools.combinations(enumerate(case), 2)}

    every = [Case(*values) for values in itertools.product(*FACTORS.values())]
    for response in ("y", None):  # uncensored cases meet all pairs of the other factors
        ours, all_ = (
            [c for c in each if response in (None, c.response)] for each in (grid.cases(), every)
        )
        assert pairs(ours) == pairs(all_)
    assert any(map(refusal, grid.cases()))


@pytest.mark.slow
@pytest.mark.parametrize("case", grid.cases(), ids=str)
def test_a_case_has_no_fault(case):
    assert grid.run(case, seed=0)["faults"] == []


def test_the_grid_sees_a_fit_that_ignores_the_spread(monkeypatch):
    scale = grid.bqrss.LLLS(scale="1", discrepancy="none")
    monkeypatch.setattr(grid.bqrss, "LLLS", lambda **_: scale)
    assert grid.run(Case((600, 8), spread="0/1"), seed=0, saving=False)["faults"]
