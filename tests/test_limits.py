"""Each argument that sets a size is refused at once beyond its limit."""

import tracemalloc

import numpy as np
import pytest

import bqrss
from bqrss import LLLS, BqrssError, quantreg
from support.helpers import frame, least_squares_fit

TOO_LARGE = {
    "size": lambda res: res.simulate(size=10**9),
    "leaves": lambda res: res.tree(0.5, leaves=10**9),
    "df": lambda res: res.additive(0.5, df=10**9),
    "digits": lambda res: res.table(digits=10**3),
    "tau": lambda res: res.decide(np.linspace(0.01, 0.99, 5000), anchor="nonsense"),
    "draws": lambda _: LLLS(draws=10**10),
    "warmup": lambda _: LLLS(warmup=10**10),
    "chains": lambda _: bqrss.AsymmetricLaplace(chains=10**6),
    "n": lambda _: bqrss.datasets.simulate(10**11, 10),
    "df may": lambda _: quantreg("y ~ s(x, df=900)", frame(1000)),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_the_limit_is_named(res, name):
    with pytest.raises(BqrssError, match=rf"{name} .*at most [\d,]+"):
        TOO_LARGE[name](res)


def test_memory_grows_in_proportion_to_the_levels():
    model, peaks = quantreg("y ~ x", frame()), []
    for count in (50, 200):
        tracemalloc.start()
        least_squares_fit(model, np.linspace(0.1, 0.9, count), n_best=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 5 * peaks[0]


def test_a_level_does_not_depend_on_its_batch(res):
    taus = np.linspace(0.1, 0.9, 41).round(3)
    many = res.decide(taus, n_best=1).full
    np.testing.assert_allclose(many.bse[[0.1, 0.5, 0.9]], res.full.bse, rtol=1e-8)
