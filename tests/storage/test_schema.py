import dataclasses

import pandas as pd
import pytest

import bqrss
from bqrss._storage import codec, schema

NOT_SAVED = {
    "design": {"carried"},
    "side": {"by", "functions", "_spec", "_levels"},
    "dependence": {"rows", "repetition"},
    "llls": {"moves"},
    "asymmetric_laplace": {"moves"},
    "location_scale": {"known_scale"},
    "stored": {"labels"},
    "scipy": {"custom"},
    "comparison": {"_lines"},
    "structural": {"_levels"},
    "system": {"_solutions"},
}
CLASSES = {tag: each for tag, each in schema.RECORDS.items() if isinstance(each.build, type)}


@pytest.mark.parametrize("tag", CLASSES)
def test_no_attribute_is_left_out_of_files_by_oversight(tag):
    attributes = {field.name for field in dataclasses.fields(CLASSES[tag].build)}
    assert attributes - set(CLASSES[tag].attributes.values()) == NOT_SAVED.get(tag, set())


def test_a_renamed_class_and_attribute_read_and_write_the_same_files(monkeypatch):
    @dataclasses.dataclass
    class ErrorDistribution:
        breaks: list
        theta: list

    saved = ["spline", {"knots": ["list", [1]], "theta": ["list", [2]]}]
    monkeypatch.setitem(
        schema.RECORDS, "spline", schema.Record(ErrorDistribution, "theta", knots="breaks")
    )
    monkeypatch.setitem(codec._TAGS, ErrorDistribution, "spline")
    assert codec.decode(saved, None) == ErrorDistribution([1], [2])
    assert codec.Encoder()(ErrorDistribution([1], [2])) == saved


def test_a_loaded_fit_has_the_plan_that_was_followed(res, tmp_path):
    res.save(tmp_path / "fit.bqrss")
    loaded = bqrss.load(tmp_path / "fit.bqrss")
    assert loaded._fit.posterior.origin.plan == res._fit.posterior.origin.plan
    pd.testing.assert_frame_equal(loaded.decide(0.3).tidy(), res.decide(0.3).tidy())
