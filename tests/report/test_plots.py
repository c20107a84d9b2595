import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import bqrss
from support.helpers import frame, least_squares_fit


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def curves(figure, panel=0):
    return {line.get_label(): line.get_xydata() for line in figure.axes[panel].lines}


def test_coefficients_with_overlays(res):
    drawn = curves(res.full.plot.coefficients("x", quantreg=True, ols=True))
    np.testing.assert_allclose(drawn["All terms, 95% band"][:, 1], res.full.params.loc["x"])
    in_subset = curves(res.plot.coefficients("x"))["In the subset"]
    np.testing.assert_allclose(in_subset[:, 1], res.params.loc["x"])
    peer = smf.quantreg("y ~ g*x + z", frame(600))
    np.testing.assert_allclose(
        drawn["QuantReg"][:, 1], [peer.fit(q=tau).params["x"] for tau in res.taus], atol=1e-3
    )
    np.testing.assert_allclose(
        drawn["OLS"][:, 1], smf.ols("y ~ g*x + z", frame(600)).fit().params["x"]
    )


def test_importance_loss_and_lines(res):
    drawn = curves(res.plot.importance())
    assert drawn["Keystone"][0, 0] == 0.9
    assert sorted(drawn[r"$\tau$ = 0.5"][:, 0]) == sorted(
        res.tidy().query("tau == 0.5")[1:].groupby("term").vi.first()
    )
    assert curves(res.plot.loss(0.5))["Acceptable"][0, 0] == res.family(0.5)["size"][0]
    line = curves(res.plot.lines("x"))[r"$\tau$ = 0.5"]
    assert np.polyfit(*line.T, 1)[0] == pytest.approx(res.params.loc["x", 0.5])


def test_model_checks(res):
    levels = res.plot.qq().axes[0].lines[1].get_ydata()
    assert stats.kstest(levels, "uniform").pvalue > 0.05
    scales = curves(res.plot.h_evidence())["Posterior mean"][:, 1]
    np.testing.assert_allclose(scales[[15, -15]], [0.42, 1.18], rtol=0.25)
    traces = res.plot.trace("location x").axes[0].lines
    assert np.mean([line.get_ydata() for line in traces]) == pytest.approx(
        res.diagnostics.table["mean"]["location x"]
    )


def test_every_plot_draws_on_given_axes_and_keeps_text_as_text():
    data = frame().rename(columns={"x": r"$\bad{$", "y": "$y_$"})
    plot = least_squares_fit(bqrss.quantreg(r"`$y_$` ~ .", data.drop(columns=["g", "z"]))).plot
    for draw in [
        plot.coefficients,
        plot.importance,
        plot.qq,
        plot.h_evidence,
        lambda ax: plot.loss(0.25, ax=ax),
        lambda ax: plot.lines(r"$\bad{$", ax=ax),
        lambda ax: plot.additive(0.25, ax=ax),
        lambda ax: plot.trace("scale", ax=ax),
    ]:
        figure, ax = plt.subplots()
        assert draw(ax=ax) is figure and ax.has_data()
        figure.canvas.draw()


def test_export_to_arviz(res):
    coef = res.to_arviz()["posterior"]["coef"]
    assert coef.sizes["chain"] == 4
    np.testing.assert_array_equal(
        coef.sel(tau=0.9, column="x").values.ravel(), res.coef_draws(0.9)["x"]
    )
