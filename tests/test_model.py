import numpy as np
import pytest

import bqrss
from bqrss import LLLS, BqrssError
from support.helpers import brief_fit, least_squares_fit, quiet_fit


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 90}, r"For 90%, write 0\.9"),
        ({"tau": 0}, "strictly between"),
        ({"tau": np.nan}, "strictly between"),
        ({"tau": "0.5"}, "must be a number"),
        ({"tau": []}, "empty"),
        ({"tau": [0.3, 0.1 + 0.2]}, "repeats"),
        ({"tau": 0.5, "q": 0.5}, "one of them"),
        ({"sed": 1}, "no argument 'sed'. Did you mean 'seed'"),
        ({"seed": 1.5}, "whole number"),
        ({"n_best": 0}, "at least 1"),
        ({"eps": {0.5: 0.1}}, "no value for tau = 0.01"),
        ({"eta": -1}, "0 or more"),
        ({"select": "term"}, "'terms', 'columns'"),
        ({"keep": "X"}, "not in the model. Did you mean 'x'"),
        ({"loss": "check"}, "'density'"),
        ({"anchor": "full"}, "'linear'"),
        ({"safeguards": "no"}, "True or False"),
        ({"progress": "yes"}, "progress"),
        ({"posterior": LLLS}, r"LLLS\(\)"),
        ({"posterior": LLLS(scale="w")}, "no column 'w'"),
        ({"posterior": LLLS(scale="y ~ x")}, "covariates alone"),
        ({"posterior": LLLS(moves="stretch")}, "emcee move"),
        ({"posterior": bqrss.AsymmetricLaplace(), "loss": "density"}, "needs a scale"),
    ],
)
def test_bad_options_fail_before_sampling(data, no_sampling, options, message):
    with pytest.raises(BqrssError, match=message) as caught:
        bqrss.quantreg("y ~ x", data).fit(**options)
    assert isinstance(caught.value, ValueError | TypeError)


@pytest.mark.parametrize(
    "options", [{"link": "exp"}, {"draws": 0}, {"chains": 1.5}, {"scale": 1}, {"prio": "cauchy"}]
)
def test_bad_models(options):
    with pytest.raises(BqrssError, match=next(iter(options))):
        LLLS(**options)


def test_levels(res, no_sampling):
    model, draws = res.model, res.posterior
    assert list(quiet_fit(model, posterior=draws).params) == [
        0.01,
        0.05,
        0.25,
        0.5,
        0.75,
        0.95,
        0.99,
    ]
    assert type(model.fit(q=0.9, posterior=draws)) is type(res)
    assert model.fit(np.arange(1, 4) * 0.1, posterior=draws).taus == (0.1, 0.2, 0.3)
    np.testing.assert_allclose(res.decide(0.9).params[0.9], res.params[0.9])


def test_warnings_point_at_the_caller(data):
    with pytest.warns(bqrss.BqrssWarning) as caught:
        bqrss.quantreg("y ~ x + I(2*x)", data).fit(0.5, seed=1)
    assert caught[0].filename == __file__


def test_decide_keeps_the_terms_and_any_level_is_its_own_label(res):
    thirds = res.full.decide([1 / 3, 2 / 3])
    assert thirds.selected[1 / 3].all()
    assert len(thirds.prediction_interval(coverage=1 / 3)) == 600


def test_decide_refuses_safeguards_that_its_posterior_did_not_have(res, data):
    paper = brief_fit(bqrss.quantreg("y ~ x", data), 0.5, safeguards=False)
    for fit, other in ((res, False), (paper, True)):
        with pytest.raises(bqrss.BqrssError, match=rf"model\.fit\(tau, safeguards={other}\)"):
            fit.decide(0.5, safeguards=other)
    assert res.decide(0.5, safeguards=True).options["loss"] == "density"
    assert res.decide(0.5, safeguards=False, posterior=res.posterior).options["loss"] == "uniform"
    imported = least_squares_fit(bqrss.quantreg("y ~ x", data))
    assert not imported.decide(0.5, safeguards=False).options["safeguards"]
