import gc
import os

import arviz  # noqa: F401  (its first import of a day writes a file, for which workers would race)
import matplotlib
import pytest
from hypothesis import settings

import bqrss
from support.helpers import frame

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
    os.environ.setdefault("BQRSS_NUM_THREADS", "1")


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all the libraries that the tests import


@pytest.fixture
def data():
    return frame()


@pytest.fixture(scope="session")
def res():
    return bqrss.quantreg("y ~ g*x + z", frame(600)).fit([0.1, 0.5, 0.9], seed=1)


@pytest.fixture(params=["formulaic", "patsy"])
def engine(request):
    return request.param


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr("emcee.EnsembleSampler.sample", lambda *_, **__: pytest.fail("it sampled"))
