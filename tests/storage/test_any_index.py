"""Whatever `save` accepts, `load` opens."""

import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st

import bqrss
from bqrss import BqrssError, BqrssWarning, quantreg
from support.helpers import frame, least_squares_fit

ROWS = 30
PST = datetime.timezone(datetime.timedelta(hours=-8), "PST")
ZONES = [
    *("UTC", "Europe/Paris", "dateutil/Europe/Paris", tz.tzutc(), tz.tzoffset(None, 3600), PST),
    datetime.timezone(datetime.timedelta(hours=5, minutes=30), "Local time"),
]
INDEXES = [
    *(pd.date_range("2020-03-20", periods=ROWS, tz=zone) for zone in ZONES),
    *(
        pd.period_range("2020", periods=ROWS, freq=each)
        for each in ("Y", "Q", "W", "2h", "min", "s")
    ),
    pd.to_timedelta(np.arange(ROWS), unit="D"),
    pd.interval_range(0, ROWS),
    pd.Index(np.arange(ROWS), dtype="Int64"),
    pd.Index(np.arange(ROWS) / 3, dtype="float32"),
    pd.Index([f"r{k}" for k in range(ROWS)], dtype="string"),
]
DTYPES = ["float32", "Float64", "float64[pyarrow]", "int16", "Int64", "uint8", "object"]


def edited(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(name, content))


def saved(path, index):
    res = least_squares_fit(quantreg("y ~ x", frame(ROWS).set_axis(index)), n_best=1)
    res.save(path)
    return res


@settings(max_examples=40)
@given(
    levels=st.lists(st.sampled_from(INDEXES), min_size=1, max_size=2),
    number=st.sampled_from(DTYPES),
    label=st.sampled_from(["object", "category", "string", "string[pyarrow]"]),
)
def test_any_index_and_dtype_survives(tmp_path_factory, levels, number, label):
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    data = frame(ROWS).set_axis(index).assign(x=lambda d: (10 * d.x).round())
    data = data.astype({"x": number, "g": label})
    res, path = least_squares_fit(quantreg("y ~ x + g", data)), tmp_path_factory.mktemp("f") / "f"
    res.save(path)
    loaded = bqrss.load(path)
    assert loaded.fittedvalues.index.tolist() == index.tolist()
    np.testing.assert_allclose(loaded.full.predict(data), res.full.fittedvalues)


@pytest.mark.parametrize("zone", ZONES, ids=str)
def test_a_zone_keeps_its_clock(tmp_path, zone):
    index = pd.date_range("2020-03-20", periods=ROWS, tz=zone)
    saved(tmp_path / "f", index)
    assert bqrss.load(tmp_path / "f").resid.index.tz_localize(None).equals(index.tz_localize(None))


@pytest.mark.parametrize(
    ("spelling", "zone"),
    [
        ("tzfile('/usr/share/zoneinfo/Europe/Paris')", "Europe/Paris"),
        ("tzutc()", "UTC"),
        ("PST", PST),
    ],
)
def test_a_zone_is_read_as_older_files_spell_it(tmp_path, spelling, zone):
    index = pd.date_range("2020-03-20", periods=ROWS, tz="Asia/Tokyo")
    saved(tmp_path / "f", index)
    edited(tmp_path / "f", lambda _, text: text.replace(b"Asia/Tokyo", spelling.encode()))
    found = bqrss.load(tmp_path / "f").resid.index
    assert found.tz_localize(None).equals(index.tz_convert(zone).tz_localize(None))


def test_an_unknown_zone_keeps_the_instants(tmp_path):
    index = pd.date_range("2020-03-20", periods=ROWS, tz="Asia/Tokyo")
    saved(tmp_path / "f", index)
    edited(tmp_path / "f", lambda _, text: text.replace(b"Asia/Tokyo", b"Nowhere"))
    with pytest.warns(BqrssWarning, match="given in UTC"):
        assert (bqrss.load(tmp_path / "f").resid.index == index).all()


@pytest.mark.parametrize(("unit", "older"), [("Y-DEC", "A-DEC"), ("h", "H"), ("min", "T")])
def test_periods_are_read_as_an_older_pandas_spells_them(tmp_path, unit, older):
    index = pd.period_range("2020", periods=ROWS, freq=unit)
    saved(tmp_path / "f", index)
    spellings = (f"period[{each}]".encode() for each in (unit, older))
    today, then = spellings
    edited(tmp_path / "f", lambda _, text: text.replace(today, then))
    assert bqrss.load(tmp_path / "f").resid.index.equals(index)


def test_any_array_that_is_too_short_is_found(tmp_path):
    saved(tmp_path / "whole", pd.RangeIndex(ROWS))
    with zipfile.ZipFile(tmp_path / "whole") as archive:
        arrays = {n: np.load(archive.open(n)) for n in archive.namelist() if n.endswith(".npy")}
    for name, values in arrays.items():
        if values.ndim and len(values):
            short = io.BytesIO()
            np.save(short, values[:-1])
            (tmp_path / "f").write_bytes((tmp_path / "whole").read_bytes())
            changed = {name: short.getvalue()}
            edited(tmp_path / "f", changed.get)
            with pytest.raises(BqrssError, match="truncated or damaged"):
                bqrss.load(tmp_path / "f")
