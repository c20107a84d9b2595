import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bqrss
from bqrss import datasets


def test_engel_equals_statsmodels_copy():
    np.testing.assert_allclose(
        datasets.load("engel"), sm.datasets.engel.load_pandas().data, rtol=1e-7
    )


def test_the_synthetic_cohort_is_what_its_generator_makes():
    made = runpy.run_path(str(Path(__file__).parents[1] / "datasets/make_nc_synthetic.py"))[
        "generate"
    ]()
    pd.testing.assert_frame_equal(datasets.load("nc_synthetic").astype(made.dtypes), made)


def test_an_unknown_name():
    with pytest.raises(bqrss.BqrssError, match="Did you mean 'engel'"):
        datasets.load("Engle")


@pytest.mark.parametrize("correlated", [True, False])
def test_the_simulation_has_its_stated_quantiles(correlated):
    world = datasets.simulate(100_000, 20, het_ratio=0.5, correlated=correlated, seed=1)
    x = np.column_stack([np.ones(100_000), world.data.iloc[:, 1:]])
    assert np.mean(world.data.y <= x @ world.coefficients(0.9)) == pytest.approx(0.9, abs=0.004)
    assert world.scale["x10"] == pytest.approx(0.5 * np.var(x @ world.location), rel=0.02)
    assert list(world.location.index[world.location != 0]) == [
        "Intercept",
        "x2",
        "x6",
        "x14",
        "x18",
    ]
    assert world.data.x2.corr(world.data.x3) == pytest.approx(0.483 * correlated, abs=0.01)
