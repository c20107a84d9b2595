import datetime
import json
import pickle
import re
import subprocess
import sys
import zipfile

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bqrss
from bqrss import BqrssError, Draws, quantreg
from bqrss._storage.archive import FORMAT_VERSION
from support.helpers import DATA, frame, least_squares_fit, quiet_fit


def reloaded(res, tmp_path):
    res.save(tmp_path / "fit.bqrss")
    return bqrss.load(tmp_path / "fit.bqrss")


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["manifest.json"] = change(members["manifest.json"].decode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.slow
def test_a_new_process_prints_predicts_and_decides(data, engine, tmp_path):
    knots = [1.5, 2.0]  # noqa: F841
    data.loc[0, "x"] = np.nan
    posterior = bqrss.LLLS(errors="flexible", discrepancy="linear", scale="x")
    res = quiet_fit(
        quantreg("y ~ bs(x, knots=knots) + center(z)*g", data, engine=engine),
        0.5,
        posterior=posterior,
    )
    res.save(tmp_path / "fit.bqrss")
    new = {"x": [1.7, 2.2], "z": [0.1, 1.0], "g": ["b", "c"]}
    code = "import bqrss; r = bqrss.load('fit.bqrss')\n"
    code += f"print(r.summary(), r.decide(0.8).full.predict({new}))"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed == f"{res.summary()} {res.decide(0.8).full.predict(new)}\n"
    loaded = bqrss.load(tmp_path / "fit.bqrss")
    pd.testing.assert_frame_equal(loaded.model.fit(**loaded.options).tidy(), res.tidy())


@pytest.mark.parametrize("name", sorted(path.stem for path in DATA.glob("format_*.bqrss")))
def test_files_of_every_format_still_open(name):
    res, expected = (
        bqrss.load(DATA / f"{name}.bqrss"),
        json.loads((DATA / f"{name[:8]}.json").read_text())[name],
    )
    saved = res.tidy().select_dtypes("number").iloc[:, : len(expected["tidy"][0])]
    then = pd.DataFrame(expected["tidy"], columns=saved.columns)
    then.loc[~res.tidy().selected, ["sd", "lower", "upper"]] = np.nan  # they were recorded as 0
    np.testing.assert_allclose(saved, then, atol=1e-10)
    np.testing.assert_allclose(
        res.full.predict(pd.DataFrame(expected["new"])), expected["predicted"]
    )
    anew = res.decide(expected["tau"]).full
    if isinstance(res.options["posterior"], bqrss.LLLS) and int(name[7]) < FORMAT_VERSION:
        # A further level is corrected by today's method, from the saved draws and data.
        assert (np.abs(anew.params - np.array(expected["decided"])) < 2 * anew.bse).all(axis=None)
    else:
        np.testing.assert_allclose(anew.params, expected["decided"], rtol=1e-4, atol=1e-4)
    assert f"Selected: {res.model.endog.name} ~" in str(res.summary())


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"r{i % 7}" for i in range(240)], name="id"),
        pd.date_range("2020", periods=240, tz="Europe/Paris"),
        pd.period_range("2020-01", periods=240, freq="M"),
        pd.MultiIndex.from_product([range(80), list("abc")], names=["unit", None]),
        pd.CategoricalIndex(pd.cut(np.arange(240), 3)),
        pd.Index([1, "a", (2, 3), datetime.date(2020, 1, 1)] * 60),
    ],
    ids=lambda index: type(index).__name__,
)
def test_row_labels_survive(data, tmp_path, index):
    res = least_squares_fit(quantreg("y ~ x + g", data.set_axis(index))).project("x")
    pd.testing.assert_frame_equal(
        reloaded(res, tmp_path).fittedvalues, res.fittedvalues, check_freq=False
    )


def test_draws_that_rest_on_code_are_saved_as_values(data, tmp_path):
    model = bqrss.BayesQuantReg(data.y, data[["x"]])
    loc = np.random.default_rng(0).normal(3.8, 0.05, (50, 1)) * data.x.to_numpy()
    custom = stats.rv_histogram(([1, 1], [-2, 0, 2]))
    for draws in (
        Draws.from_function(lambda tau: loc + tau),
        Draws.from_location_scale(loc, 1.0, dist=custom),
    ):
        res = quiet_fit(model, [0.4, 0.6], posterior=draws)
        with pytest.warns(bqrss.BqrssWarning, match="cannot decide at other levels"):
            loaded = reloaded(res, tmp_path)
        for copy in (loaded, pickle.loads(pickle.dumps(res))):
            pd.testing.assert_frame_equal(
                quiet_fit(copy.model, [0.4, 0.6], posterior=copy.posterior).tidy(), res.tidy()
            )


def test_loading_runs_no_formula_and_predict_finds_the_callers_function(data, tmp_path):
    calls = []

    def noted(values):
        calls.append(1)
        return values

    res = least_squares_fit(quantreg("y ~ noted(x)", data))
    calls.clear()
    loaded = reloaded(res, tmp_path)
    assert str(loaded.summary()) == str(res.summary()) and loaded.decide(
        0.4
    ).fittedvalues.notna().all(axis=None)
    assert not calls
    with pytest.raises(BqrssError, match=r"calls noted\(\)"):
        (lambda: loaded.predict(data))()
    np.testing.assert_allclose(loaded.predict(data), res.fittedvalues)


def test_damaged_and_newer_files(res, tmp_path):
    path = tmp_path / "fit.bqrss"
    res.save(path)
    whole = path.read_bytes()
    middle = len(whole) // 2
    for content in (
        b"",
        whole[:middle],
        whole[:-5],
        whole[:middle] + b"\xff" * 8 + whole[middle + 8 :],
        pickle.dumps(res),
    ):
        path.write_bytes(content)
        with pytest.raises(BqrssError, match="truncated or damaged"):
            bqrss.load(path)
    path.write_bytes(whole)
    rewrite(path, lambda text: re.sub(r'"version": \d+', '"version": 99', text))
    with pytest.raises(BqrssError, match=r"version 99.*Upgrade"):
        bqrss.load(path)


def test_a_failed_save_leaves_the_earlier_file(res, tmp_path, monkeypatch):
    path = tmp_path / "fit.bqrss"
    res.save(path)
    before = path.read_bytes()

    def full_disk(member, *_, **__):
        member.write(b"part")
        raise OSError("No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        res.full.save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_results_pass_through_joblib(engine):
    data = frame()
    model = quantreg("np.log(y) ~ bs(x, df=4) + g", data, engine=engine)
    res = joblib.Parallel(2)([joblib.delayed(model.fit)(0.5, seed=1)])[0]
    np.testing.assert_allclose(res.predict(data[:5]), quiet_fit(model, 0.5).fittedvalues[:5])
