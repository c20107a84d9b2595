"""Series and panels, with and without time=."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bqrss
from bqrss import quantreg
from support import designs
from support.helpers import BRIEF, assert_same_within_monte_carlo, quiet_fit, said

pytestmark = pytest.mark.slow
FORMULA, NOTE = "y ~ x + z", "like residuals"


@pytest.fixture(scope="module")
def overlapping():
    return designs.series("overlapping", np.random.default_rng(0), 1000)


@pytest.fixture(scope="module")
def timed(overlapping):
    return quantreg(FORMULA, overlapping, time="date").fit([0.25, 0.5], seed=1)


def test_sds_are_those_of_medians_over_many_samples():
    samples = [designs.series("overlapping", np.random.default_rng(s), 600) for s in range(100)]
    actual = pd.DataFrame(smf.quantreg(FORMULA, each).fit().params for each in samples).std()

    def sds(posterior, time):  # one sample's would vary by a quarter
        models = (quantreg(FORMULA, each, time=time) for each in samples[:5])
        return sum(quiet_fit(each, 0.5, posterior=posterior).full.bse[0.5] for each in models) / 5

    for posterior in (bqrss.LLLS(**BRIEF), bqrss.AsymmetricLaplace(**BRIEF)):
        assert (sds(posterior, "date") / actual).between(0.75, 1.45).all()
        assert (sds(posterior, False) / actual < 0.6).all()


def test_the_order_of_the_rows_is_no_matter(overlapping, timed):
    shuffled = overlapping.sample(frac=1, random_state=0)
    assert_same_within_monte_carlo(
        timed, quantreg(FORMULA, shuffled, time="date").fit(timed.taus, seed=2)
    )


def test_the_summary_counts_the_dates_and_a_file_keeps_them(timed, tmp_path):
    assert "1,000 dates (date), with " in said(timed) and NOTE not in said(timed)
    timed.save(tmp_path / "fit.bqrss")
    loaded = bqrss.load(tmp_path / "fit.bqrss")
    assert said(loaded) == said(timed) and "Dates" in str(loaded.table())
    pd.testing.assert_frame_equal(*(each.decide(0.8).full.bse for each in (loaded, timed)))


def test_it_reaches_the_questions(overlapping, timed):
    plain = quiet_fit(quantreg(FORMULA, overlapping, time=False), timed.taus)
    for sds in (
        lambda res: res.population_effects("z").sd,
        lambda res: res.full.t_test("x + z").sd,
    ):
        assert (sds(timed) > 1.6 * sds(plain)).all()
    with pytest.raises(bqrss.BqrssError):
        plain.model.fit(0.5, posterior=timed.posterior)


def test_a_panels_sds_are_near_driscoll_and_kraays():
    data = designs.serial_panel(np.random.default_rng(1), effects=True, units=10, dates=400)
    peer = smf.ols(FORMULA + " + C(unit)", data).fit(
        cov_type="nw-groupsum", cov_kwds={"time": data.date.to_numpy(), "maxlags": 20}
    )
    ours = quiet_fit(quantreg(FORMULA + " | unit", data, time="date"), 0.5).full.bse[0.5]
    assert (ours[["x", "z"]] / peer.bse[["x", "z"]]).between(0.9, 1.5).all()


def test_few_dates_and_lags_out_of_order_warn(overlapping):
    with pytest.warns(bqrss.BqrssWarning, match="too few dates"):
        quantreg(FORMULA, overlapping[:49], time="date").fit(0.5, seed=1)
    with pytest.warns(bqrss.BqrssWarning, match="order of the rows"):
        quantreg("y ~ z.shift(1)", overlapping[:100][::-1], time="date").fit(0.5, seed=1)
    fine = quiet_fit(quantreg("y ~ z.shift(1)", overlapping[:51], time="date"), 0.5)
    assert "too few dates" not in said(fine) and "order of the rows" not in said(fine)
