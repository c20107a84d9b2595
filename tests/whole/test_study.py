import joblib
import numpy as np
import pytest

import bqrss
from support import peers, study


@pytest.mark.slow
def test_a_run_resumes(tmp_path):
    jobs = [(study.Setting(150, 6, 1, True), "paper", replicate) for replicate in range(2)]
    with joblib.parallel_config(backend="loky"):
        assert [
            study.run(tmp_path, jobs[:1]),
            study.run(tmp_path, jobs),
            study.run(tmp_path, jobs),
        ] == [1, 1, 0]
    assert study.summarise(tmp_path)["count"].loc[(str(jobs[0][0]), "MSE", "S_full"), "mean"] == 2


def test_the_truth_scores_perfectly():
    world = bqrss.datasets.simulate(20_000, 10, seed=1)
    truth = np.transpose([world.coefficients(tau) for tau in study.TAUS])
    x, fit = (
        np.column_stack([np.ones(20_000), world.data.iloc[:, 1:]]),
        study.Fit(truth, np.repeat(truth, 2, axis=1), truth != 0),
    )
    found = study.measures(fit, world, x, world.data.y.to_numpy())
    assert (found.loc[["TPR", "TNR", "coverage"]] == 1).all(axis=None) and not found.loc[
        "MSE"
    ].any()
    np.testing.assert_allclose(found.loc["calibration"], study.TAUS, atol=0.01)


def test_the_penalised_solver_equals_scikit_learns():
    from sklearn.linear_model import QuantileRegressor

    data = bqrss.datasets.simulate(200, 6, seed=1).data
    x, y = data.iloc[:, 1:].to_numpy(), data.y.to_numpy()
    ours = peers.exact_fit(np.column_stack([np.ones(200), x]), y, 0.77, np.r_[0, np.full(5, 2.0)])
    assert ours[1:] == pytest.approx(
        QuantileRegressor(quantile=0.77, alpha=0.01, solver="highs").fit(x, y).coef_, abs=1e-6
    )
