"""The grid of known truths, at one seed. The benchmark runs it at more."""

import itertools

import numpy as np
import pytest

from bqrss._checkloss import contraction
from bqrss._checkloss.discrepancy import Discrepancy
from bqrss._design.matrix.coding import Coding
from support import grid, grid_cases
from support.truths import FACTORS, Case, refusal


@pytest.mark.slow
def test_every_pair_of_values_meets():
    def pairs(cases):
        return {pair for case in cases for pair in itertools.combinations(enumerate(case), 2)}

    every = [Case(*values) for values in itertools.product(*FACTORS.values())]
    for response in ("y", None):  # uncensored cases meet all pairs of the other factors
        ours, all_ = (
            [c for c in each if response in (None, c.response)]
            for each in (grid_cases.cases(), every)
        )
        assert pairs(ours) == pairs(all_)
    assert any(map(refusal, grid_cases.cases()))


@pytest.mark.slow
@pytest.mark.parametrize("case", grid_cases.cases(), ids=str)
def test_a_case_has_no_fault(case):
    assert grid.run(case, seed=0)["faults"] == []


def test_the_grid_sees_a_fit_that_ignores_the_spread(monkeypatch):
    scale = grid.bqrss.LLLS(scale="1", discrepancy="none")
    monkeypatch.setattr(grid.bqrss, "LLLS", lambda **_: scale)
    assert grid.run(Case((600, 8), spread="0/1"), seed=0, saving=False)["faults"]


def test_the_grid_sees_intervals_that_are_too_wide(monkeypatch):
    def padded(self, tau):
        return np.random.default_rng(0).normal(0, 0.3, self.shape)

    monkeypatch.setattr(Discrepancy, "draws", padded)
    monkeypatch.setattr(contraction, "_within_variance_bound", lambda _, action, tau: action)
    assert "times those of check-loss" in grid.run(Case((600, 8)), 0, saving=False)["faults"][0]


@pytest.mark.slow
def test_the_grid_sees_a_prior_that_follows_the_coding(monkeypatch):
    monkeypatch.setattr(Coding, "of", lambda given, *_, **__: Coding.as_given(given))
    faults = grid.run(Case((300, 40), model="recoded"), 0, saving=False)["faults"]
    assert any("recoding moves" in each for each in faults)


@pytest.mark.slow
@pytest.mark.parametrize("signal", ["a third", "3 columns"])
def test_the_data_and_not_their_shape_bring_the_warning_of_a_listed_case(signal):
    found = grid.run(Case((120, 400), signal=signal), seed=0, saving=False)
    assert not found["faults"] and bool(found["excused"]) == (signal == "a third")
    assert ("not sparse" in found["warned"]) == (signal == "a third")
