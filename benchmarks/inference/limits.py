"""Coverage in synthetic data that strain an assumption, with the width that this costs."""

import numpy as np
import pandas as pd
from scipy import special, stats

import bqrss
from common.coverage import against
from common.runner import by_case, fit
from support import censoring
from support.designs import autoregressive

INNER, OUTER = (0.1, 0.5, 0.9), (0.01, 0.99)
SHAPES = {  # the error of a row of rank u, given the treatment
    "normal": lambda d, u: special.ndtri(u) + 0 * d,
    "long tails": lambda d, u: (1 + 0.5 * d) * stats.t(3).ppf(u),
    "a change of shape": censoring.ERRORS["shape"],
}


def shaped(rng, rows, shape, taus, treated=0.5):
    """Return y = d + x + an error of this shape, and the true slopes."""
    d, x, error = rng.permutation(rows) < treated * rows, rng.normal(size=rows), SHAPES[shape]
    data = pd.DataFrame({"d": d * 1, "x": x, "y": d + x + error(d, rng.random(rows))})
    return data, {"d": 1 + error(1, np.array(taus)) - error(0, np.array(taus))}


def beyond_the_rows(shape):
    return lambda rng: ("y ~ d + x", {}, OUTER, *shaped(rng, 100, shape, OUTER))


def rare_level(treated):
    shape = "a change of shape"
    return lambda rng: ("y ~ d + x", {}, OUTER, *shaped(rng, 600, shape, OUTER, treated / 600))


def short_groups(shape):
    def case(rng):
        data, truth = shaped(rng, 600, shape, INNER)
        g = np.arange(600) // 4
        data = data.assign(g=g, y=data.y + rng.normal(size=150)[g])
        return "y ~ d + x | g", {}, INNER, data, truth

    return case


def both_limits(rng):
    data, truth = shaped(rng, 600, "a change of shape", (0.25, 0.5, 0.7))
    response, data = censoring.CENSORING["both limits, 40%"](data, rng)
    return f"{response} ~ d + x", {}, (0.25, 0.5, 0.7), data, truth


def mass(formula, far=False):
    """A quarter of the responses are 0, whatever the row. The others lie just above, or `far`."""

    def case(rng):
        d, g = rng.integers(2, size=600), np.arange(600) // 15
        effects = rng.uniform(-0.5, 0.5, 40)[g] * ("|" in formula)
        x = rng.random(600)
        y = (10 * far + 0.5 + d + x + effects + rng.gamma(2, size=600)) * (rng.random(600) > 0.25)
        limits = 10 * far + rng.uniform(2, 12, 600)
        data = pd.DataFrame({"d": d, "x": x, "g": g, "y": y})
        data = data.assign(t=np.minimum(y, limits), seen=y <= limits)
        return formula, {}, INNER, data, {"d": [0, 1, 1]}

    return case


def clustered(sizes, treated):
    """Clusters of these sizes share a third of the variance, and the first ones are treated."""

    def case(rng):
        g = np.repeat(np.arange(len(sizes)), sizes)
        d, x = treated(g) * 1, rng.normal(size=len(g))
        y = d + x + 0.7 * rng.normal(size=len(sizes))[g] + rng.normal(size=len(g))
        return "y ~ d + x", {"cluster": g}, INNER, pd.DataFrame({"d": d, "x": x, "y": y}), {"d": 1}

    return case


def dated(dates, rho):
    def case(rng):
        d, errors = autoregressive(rng, (dates, 2), rho).T
        data = pd.DataFrame({"d": d, "y": d + errors})
        return "y ~ d", {"time": np.arange(dates)}, INNER, data, {"d": 1}

    return case


CASES = {
    **{f"beyond the rows, {shape}": beyond_the_rows(shape) for shape in SHAPES},
    **{f"a level of {rows} rows": rare_level(rows) for rows in (30, 90)},
    **{f"short groups, {shape}": short_groups(shape) for shape in ("normal", "a change of shape")},
    "both limits": both_limits,
    "a mass, fixed effects": mass("y ~ d + x | g"),
    "a mass, random effects": mass("y ~ d + x + (1|g)"),
    "a far mass, random effects": mass("y ~ d + x + (1|g)", far=True),
    "a mass, censoring": mass("Surv(t, seen) ~ d + x"),
    "8 clusters": clustered([40] * 8, lambda g: g % 2),
    "a dominant cluster": clustered([200] + [10] * 30, lambda g: g % 2),
    "one treated cluster": clustered([15] * 30, lambda g: g == 0),
    "two treated clusters": clustered([15] * 30, lambda g: g < 2),
    "30 dates": dated(30, 0.6),
    "a near unit root": dated(150, 0.99),
}


def measure(case, seed):
    formula, arguments, taus, data, truth = CASES[case](np.random.default_rng(seed))
    rows = against(fit(bqrss.quantreg(formula, data, **arguments), taus, seed).full, truth)
    shown = np.isfinite(rows.sd)
    return rows[["tau"]].assign(
        shown=shown,
        covers=rows.covers.astype(float).where(shown),
        bias=rows.error.where(shown),
        sd=rows.sd.where(shown),
        error=rows.error.where(shown) ** 2,
    )


def coverage(run):
    """How often the treatment's interval is shown, and then its coverage, bias, sd and RMSE."""
    table = by_case(run.rows(measure, CASES, 100), "tau").mean()
    return table.assign(error=table.error**0.5)


PARTS = [coverage]
