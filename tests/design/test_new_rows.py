import numpy as np
import pandas as pd
import pytest

from bqrss import BqrssError, quantreg
from helpers import least_squares_fit


@pytest.mark.parametrize("term", ["g", "C(g)"])
@pytest.mark.parametrize("value", ["d", 3, 1.5])
def test_an_unseen_level(data, engine, term, value):
    res = least_squares_fit(quantreg(f"y ~ {term} + x", data, engine=engine))
    with pytest.raises(BqrssError, match=rf"'g' has the value '?{value}'?, .* 'a', 'b', 'c'"):
        res.predict(data[:2].assign(g=value))


def test_an_unseen_level_of_a_numeric_factor(data, engine):
    data["k"] = data.x.round().astype(int)
    res = least_squares_fit(quantreg("y ~ C(k)", data, engine=engine))
    np.testing.assert_allclose(res.predict(data[:3].astype({"k": float})), res.fittedvalues[:3])
    with pytest.raises(BqrssError, match=r"'C\(k\)' has the value 9"):
        res.predict({"k": 9})


def test_missing_values_keep_their_rows(data, engine):
    res = least_squares_fit(quantreg("y ~ g + center(x) + bs(z, df=4)", data, engine=engine)).full
    new = data[:4].drop(columns="y").set_axis(["p", "p", "q", "r"])
    new.iloc[1, 0], new.iloc[2, 2] = np.nan, None
    predicted = res.predict(new)
    assert predicted.index.equals(new.index)
    assert predicted[0.25].isna().tolist() == [False, True, True, False]
    np.testing.assert_allclose(predicted.iloc[[0, 3]], res.fittedvalues.iloc[[0, 3]])
    assert res.predict(new[:0]).shape == (0, 2)


def test_other_orders_of_categories(data, engine):
    res = least_squares_fit(quantreg("y ~ g + x", data, engine=engine))
    np.testing.assert_allclose(
        res.predict(data.assign(g=pd.Categorical(data.g, ["c", "b", "a"]))), res.fittedvalues
    )


def test_interval_categories(data, engine):
    data["band"] = pd.cut(data.x, 3)
    res = least_squares_fit(quantreg("y ~ band", data, engine=engine))
    np.testing.assert_allclose(res.predict(data[:9]), res.fittedvalues[:9])


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ x", lambda d: d.rename(columns={"x": "X"}), "no column 'x'. Did you mean 'X'"),
        ("y ~ x", lambda d: d.assign(x="2"), "must hold numbers"),
        ("y ~ np.log(x)", lambda d: d.assign(x=0), "infinite"),
        ("y ~ I(x - x.mean())", lambda d: d, "depends on other rows"),
        ("y ~ I(x.round() - x.round().min())", lambda d: d.assign(x=3.0), "depends on other rows"),
        ("y ~ pd.qcut(x, 3)", lambda d: d, "depends on other rows"),
        ("y ~ bs(x, df=4)", lambda d: d.assign(x=9.0), "outside the range"),
        ("y ~ x", lambda d: d.to_numpy(), "must be a DataFrame"),
    ],
)
def test_errors(data, engine, formula, change, message):
    res = least_squares_fit(quantreg(formula, data, engine=engine))
    with pytest.raises(BqrssError, match=message):
        res.predict(change(data[:5]))
