"""The grid of known truths, at one seed. The benchmark runs it at more, by the default run."""

import functools
import itertools

import numpy as np
import pytest

import bqrss
from bqrss._checkloss import contraction
from bqrss._checkloss.discrepancy import Discrepancy
from bqrss._design.matrix.coding import Coding
from bqrss._storage.schema import RECORDS
from support import grid
from support.faults import Fault, against_truth, fit, of_selection
from support.grid_cases import cases, lacking
from support.helpers import quiet_fit
from support.saving import changed_by_saving, fields_held
from support.truths import FACTORS, Case, World, refusal

# After brief chains one has a slope 4.1 sds off, and the other's two codings are 0.22 sds apart.
IN_FULL = {
    Case.named("300 x 40, mass at 0, log-normal, confounders, none, location="),
    Case.named("150 x 70, t(3), 0/1, confounders, | g, recoded"),
}
SAVED = [
    Case.named("600 x 8, normal, 0/1, a third, cluster=, instruments"),
    Case.named("60 x 4, t(3), 0/1, lone, two-way, s()"),
    Case.named("12000 x 6, normal, nothing, lone, weights=, focus="),
    Case.named("600 x 8, t(3), nothing, a third, | g, focus=, Surv(time, event)"),
    Case.named("60 x 4, skewed, 0/1, 3 columns, cluster=, impute"),
    Case.named("150 x 70, t(3), nothing, confounders, time=, scale="),
    Case.named("60 x 4, t(3), nothing, 3 columns, sampling_weights=, location="),
    Case.named("60 x 4, t(3), 0/1, a third, weights=, cell means"),
    Case.named("60 x 4, skewed, nothing, a third, (x1|g), interactions"),
    Case.named("12000 x 6, mass at 0, 0/1, lone, (x1|g), cell means"),
]
# The records and fields that no case of the grid fills.
BEYOND_THE_GRID = {
    "other models": "asymmetric_laplace per_level scipy stored",
    "other options": "llls.warmup options.keep instruments.fixed side.constants side.derived",
    "lags": "design.panels panel calendar",
    "older files": "analysis.tails",
    "more columns than rows": "plan.sparse",
    "untidy data": "design.cautions design.gaps design.remedy matrix.absorbed matrix.relations",
    "rare findings": "concessions.capped concessions.simplified decision.refuted "
    "location_scale.mass point_mass",
}


def faults(case):
    return grid.run(case, seed=0, brief=case not in IN_FULL)["faults"]


@pytest.mark.slow
def test_every_pair_of_values_meets():
    def pairs(some):
        return {pair for case in some for pair in itertools.combinations(enumerate(case), 2)}

    further = "\n".join(map(str, lacking(cases())))
    assert not further, f"Add these lines to tests/data/grid-cases.txt:\n{further}"
    every = [Case(*values) for values in itertools.product(*FACTORS.values())]
    for response in ("y", None):  # uncensored cases meet all pairs of the other factors
        ours, all_ = (
            [c for c in each if response in (None, c.response)] for each in (cases(), every)
        )
        assert pairs(ours) >= pairs(all_)
    assert any(map(refusal, cases())) and {*IN_FULL, *SAVED} <= set(cases())


@pytest.mark.slow
def test_ten_cases_that_hold_every_saved_field_have_no_fault_also_after_loading():
    held = set()
    for case in SAVED:
        found = grid.run(case, seed=0, brief=True)
        assert found["faults"] == [], case
        assert not list(changed_by_saving(found["res"], World(case, 0).new_rows(20))), case
        held |= fields_held(found["res"])
    written = {tag: each for tag, each in RECORDS.items() if isinstance(each.build, type)}
    fields = {f"{tag}.{name}" for tag, each in written.items() for name in each.attributes}
    beyond = " ".join(BEYOND_THE_GRID.values()).split()
    assert fields - held == {f for f in fields if f in beyond or f.split(".")[0] in beyond}


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in cases() if case not in SAVED], ids=str)
def test_a_case_has_no_fault(case):
    assert faults(case) == []


@pytest.mark.parametrize("model", ["default", "interactions"])
def test_imported_draws_of_a_location_and_a_scale_have_a_sound_selection(model):
    world = World(Case((600, 8), spread="0/1", model=model), seed=0)
    data = world.sample()
    own = fit(world, data, seed=0, brief=True)
    draws = bqrss.Draws.from_location_scale(*own._fit.posterior.location_and_scale(slice(None)))
    res = quiet_fit(own.model, own.taus, posterior=draws)
    assert res.roles.spread["d"] and res.roles.location["x1"]
    assert list(of_selection(res, against_truth(world, data, res))) == []


def test_the_grid_sees_a_fit_that_ignores_the_spread(monkeypatch):
    scale = bqrss.LLLS(scale="1", discrepancy="none")
    monkeypatch.setattr(bqrss, "LLLS", lambda **_: scale)
    assert faults(Case((600, 8), spread="0/1"))


def test_the_grid_sees_intervals_that_are_too_wide(monkeypatch):
    def padded(self, tau):
        return np.random.default_rng(0).normal(0, 0.3, self.shape)

    monkeypatch.setattr(Discrepancy, "draws", padded)
    monkeypatch.setattr(contraction, "_within_variance_bound", lambda _, action, tau: action)
    assert "times those of check-loss" in faults(Case((600, 8)))[0]


@pytest.mark.slow
def test_the_grid_sees_a_prior_that_follows_the_coding(monkeypatch):
    monkeypatch.setattr(Coding, "of", lambda given, *_, **__: Coding.as_given(given))
    assert any("recoding moves" in each for each in faults(Case((300, 40), model="recoded")))


@pytest.mark.slow
def test_the_grid_sees_estimates_that_stay_shrunk(monkeypatch):
    case = Case((120, 400), signal="a third")
    assert not faults(case)
    monkeypatch.setattr(bqrss, "LLLS", functools.partial(bqrss.LLLS, prior="pooled"))
    assert any("miss their effects" in each for each in faults(case))


def test_an_excuse_needs_its_warning_and_covers_no_larger_or_other_fault(monkeypatch):
    named, larger = Fault("too wide", 4.9, "named"), Fault("too wide", 5.1, "larger")
    monkeypatch.setattr(grid, "faults_of", lambda *_: [named, larger, Fault("slope", 0.1, "other")])
    case = Case.named("60 x 4, normal, log-normal, 3 columns, weights=, instruments")
    found = grid.run(case, seed=0)
    assert (found["excused"], found["faults"]) == ([named], ["larger", "other"])
    assert not grid.is_excused(named, case, warned="")
    assert not grid.is_excused(named, case._replace(shape=(600, 8)), found["warned"])
