"""The columns that a model is fitted on depend on what the terms span, and on nothing else."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bqrss import LLLS, quantreg
from bqrss._design.matrix.coding import Coding
from support.helpers import alone, quiet_fit

TERMS = "{f} + g*a + a*b + {f}:b + I(a**2)"
CONTRASTS = ["C(f)", "C(f, Sum)", "C(f, Helmert)", "C(f, Poly)", "C(f, Diff)"]


def sample(rows, useless=0, seed=0):
    """Return synthetic data in which the first of five levels stands out."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, useless))).add_prefix("x")
    f, g, (a, b) = np.arange(rows) % 5, rng.integers(2, size=rows), rng.normal(size=(2, rows))
    y = 1.5 * (f == 0) + 0.5 * g + 0.8 * a + 0.6 * g * a + (1 + 0.4 * g) * rng.normal(size=rows)
    return data.assign(y=y, f=f, g=g, a=a, b=b, unit=np.arange(rows) // 4)


def recoded(data, order=(4, 3, 2, 1, 0), origins=(1990, 170)):
    a, b = data.a + origins[0], data.b + origins[1]
    return data.assign(f=np.take(order, data.f), g=1 - data.g, a=a, b=b)


def coding_of(terms, data, engine="formulaic"):
    design = quantreg(f"y ~ {terms}", data, engine=engine)._design
    return Coding.of(design.matrix, design.response)


def directions(x):
    """Return the columns up to their origins and signs."""
    x = x[:, x.std(axis=0) > 0]
    x = x - x.mean(axis=0)
    return x * np.sign(x[0])


@settings(max_examples=25)
@given(
    order=st.permutations(range(5)),
    contrasts=st.sampled_from(CONTRASTS),
    origins=st.tuples(st.floats(-2000, 2000), st.floats(-200, 200)),
    engine=st.sampled_from(["formulaic", "patsy"]),
    start=st.sampled_from(["", "0 + "]),
)
def test_any_coding_gives_the_same_columns(order, contrasts, origins, engine, start):
    data = sample(60)
    plain = coding_of(TERMS.format(f="C(f)"), data, engine)
    terms = start + TERMS.format(f="C(f)" if start else contrasts)
    other = coding_of(terms, recoded(data, order, origins), engine)
    np.testing.assert_allclose(directions(other.matrix.x), directions(plain.matrix.x), atol=1e-6)
    np.testing.assert_allclose(other.given.x @ other.weights, other.matrix.x, atol=1e-5)


def test_an_empty_cell_leaves_the_span_as_it_is():
    data = sample(200).query("not (f == 2 and g == 1)")
    for each in (data, recoded(data)):
        found = coding_of("C(f)*g", each)
        assert found.products and np.linalg.matrix_rank(found.matrix.x) == found.given.x.shape[1]


@pytest.mark.parametrize("terms", ["a + b", "a + a:b", "0 + a + b + a:b"])
def test_terms_that_recoding_would_change_stay_as_they_are(terms):
    found = coding_of(terms, recoded(sample(60)))
    assert found.matrix is found.given


def test_the_trace_has_the_users_coefficients():
    model = quantreg("y ~ C(f) + g*a", recoded(sample(400), origins=(5, 0)))
    res = quiet_fit(model, 0.5, posterior=LLLS(scale="1", errors="normal", discrepancy="none"))
    means = res.diagnostics.table["mean"].filter(like="location ")
    assert list(means.index) == [f"location {name}" for name in model.exog]
    np.testing.assert_allclose(means, res.full.params[0.5], atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "useless", "design"),
    [
        (600, 0, {}),
        (600, 0, {"cluster": "unit"}),
        (200, 0, {}),
        (110, 0, {}),
        (56, 0, {}),
        (100, 120, {}),
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_recoded_model_has_the_same_fit(rows, useless, design, seed):
    data, rng = sample(rows, useless, seed), np.random.default_rng(seed)
    copy = recoded(data, rng.permutation(5), rng.uniform(100, 2000, 2))
    xs = "".join(f" + x{j}" for j in range(useless))
    codings = [("C(f)", data), (rng.choice(CONTRASTS[1:]), copy)]
    models = [quantreg(f"y ~ {TERMS.format(f=f)}{xs}", each, **design) for f, each in codings]
    # With more columns than rows, two seeds of one coding already differ by up to 0.4 sds.
    repeats = 3 if useless else 1
    fits = [
        [quiet_fit(model, [0.2, 0.5], seed=k + 2 * repeat) for repeat in range(repeats)]
        for k, model in enumerate(models)
    ]
    first, second = (own[0] for own in fits)
    for tau in first.taus:
        ours, theirs = (
            np.vstack([res.full.coef_draws(tau) for res in own]) @ model.exog.to_numpy().T
            for model, own in zip(models, fits, strict=True)
        )
        sds = ours.std(axis=0)
        np.testing.assert_array_less(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)), 0.25 * sds)
        np.testing.assert_allclose(theirs.std(axis=0), sds, rtol=0.15)
        close_call = any(res._fit.close_calls.any() for res in (first, second))
        assert close_call or list(first.selected[tau]) == list(second.selected[tau])


@pytest.mark.slow
@pytest.mark.parametrize("recodes", [True, False])
def test_a_factor_is_selected_although_its_baseline_stands_out(recodes, monkeypatch):
    if not recodes:
        monkeypatch.setattr(Coding, "of", lambda matrix, *_, **__: Coding.as_given(matrix))
    f, found = np.arange(360) % 12, []
    for seed in range(4):
        y = 1.2 * (f == 0) + np.random.default_rng(seed).normal(size=360)
        res = quiet_fit(quantreg("y ~ C(f)", {"y": y, "f": f}), 0.5)
        found.append(alone(res).selected[0.5].all())  # the joint selection's test would find it
    assert all(found) == recodes
