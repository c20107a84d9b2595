"""The synthetic designs that each try one feature. The grid's generator is in truths.py.

The manual's figures rest on these samples, so the order of their random draws must stay.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.signal import lfilter

import bqrss
from support.truths import ERRORS, GROUP_SIZE, SHARED, TAUS

FOUR_SLOPES = np.array([0.3, 0.2, 0.1, 0.0])


def normal_columns(rows, count, rng):
    return pd.DataFrame(rng.normal(size=(rows, count))).add_prefix("x")


def weakly_confounded(rng, rows=500, spread=0.0):
    """Return synthetic data in which d has no effect, and ten of 30 controls are weak confounders.

    They act on the location, and by `spread` each on the scale.
    """
    x = normal_columns(rows, 30, rng)
    total = x.iloc[:, :10].sum(axis=1)
    x.insert(0, "d", 1.5 * total / 10**0.5 + rng.normal(size=rows))
    return x.assign(y=0.12 * total + (1 + spread * total) * rng.normal(size=rows))


def four_columns(rng, correlation):
    """Return synthetic data with `FOUR_SLOPES`, whose first two columns have this correlation."""
    x = normal_columns(500, 4, rng)
    x["x1"] = correlation * x.x0 + np.sqrt(1 - correlation**2) * x.x1
    return x.assign(y=x @ FOUR_SLOPES + rng.normal(size=500))


def sparse(rows, columns, slopes, seed, errors=stats.norm, spread=0.0):
    """Return normal columns, the first of which have `slopes`. x1 > 0 adds `spread` to a scale."""
    rng = np.random.default_rng(seed)
    x = normal_columns(rows, columns, rng)
    noise = (1 + spread * (x.x1 > 0)) * errors.rvs(size=rows, random_state=rng)
    return x.assign(y=x.iloc[:, : len(slopes)] @ np.array(slopes) + noise)


def fading_effects(rows, columns):
    """Return normal columns, of which four have effects of 10 to 2.5 standard errors."""
    return sparse(rows, columns, np.array([10, 7, 4, 2.5]) / np.sqrt(rows), 0)


def papers(rows, columns, seed=1):
    """Return a formula and data from the paper's design."""
    data = bqrss.datasets.simulate(rows, columns, seed=seed).data
    return "y ~ " + " + ".join(data.columns[1:]), data


def with_rare_level(rows, errors, rare):
    """Return data with skewed errors, and a factor whose last level has `rare` rows."""
    rng, data = np.random.default_rng(1), papers(rows, 8)[1]
    data["g"] = np.where(np.arange(rows) < rare, "rare", rng.choice(["a", "b"], rows))
    e = rng.lognormal(0, 0.7, rows) if errors == "log-normal" else rng.chisquare(5, rows) / 3
    return data.assign(y=1 + 2 * data.x2 + 3 * (data.g == "rare") + (1 + data.x3) * e)


TRIAL_COLUMNS = 11  # the intercept, the treatment and nine controls
STANDARD_ERRORS = 2.2


class Trial(NamedTuple):
    """The rows for each column, and the errors: a law of `truths`, or normal ones in clusters."""

    rows: int
    errors: str

    def __str__(self):
        return f"{self.rows} rows a column, {self.errors}"


def trial(setting, effect, rng):
    """Return a sample. Clusters are treated whole."""
    rows = setting.rows * TRIAL_COLUMNS
    data = pd.DataFrame(rng.normal(size=(rows, TRIAL_COLUMNS - 2))).add_prefix("x")
    if setting.errors != "clustered":
        treated, errors = rng.integers(2, size=rows), ERRORS[setting.errors](rng.random(rows))
        return data.assign(d=treated, y=effect * treated + errors)
    g = np.arange(rows) // GROUP_SIZE
    treated, shared = rng.integers(2, size=rows)[g], rng.normal(size=rows)[g]
    errors = SHARED**0.5 * shared + (1 - SHARED) ** 0.5 * special.ndtri(rng.random(rows))
    return data.assign(d=treated, y=effect * treated + errors, g=g)


LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
TREATMENTS = {  # the error of a row of rank u
    "shifts": lambda d, u: 0.5 * d + special.ndtri(u),
    "spreads": lambda d, u: (1 + 0.25 * d) * special.ndtri(u),
    "lifts the top": lambda d, u: special.ndtri(u) + 4 * d * np.maximum(u - 0.7, 0),
    "spreads, skewed": lambda d, u: (1 + 0.35 * d) * stats.chi2.ppf(u, 4),
}


def treated(kind, seed, clusters=False, rows=500):
    """Return a 0/1 treatment and three normal columns. Clusters of 10 are treated whole."""
    rng = np.random.default_rng([seed, *kind.encode()])
    data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=list("abc"))
    g = np.arange(rows) // 10 if clusters else np.arange(rows)
    d, shared = rng.integers(2, size=rows)[g], rng.normal(size=rows)[g]
    u = special.ndtr(0.3**0.5 * shared + 0.7**0.5 * rng.normal(size=rows))
    return data.assign(d=d, g=g, y=data.a + 0.5 * data.b + TREATMENTS[kind](d, u), seed=seed)


def self_selected(kind, rows, rng):
    """Return rows whose treatment follows a, with both of their potential responses."""
    a, b, lean = rng.normal(size=(3, rows))
    d, u = (0.6 * a + lean > 0) * 1, rng.random(rows)
    errors = (
        (lambda d, u: (1 + 0.5 * d) * special.ndtri(u)) if kind == "spreads" else TREATMENTS[kind]
    )
    without, given = (a + 0.5 * b + errors(each, u) for each in (0, 1))
    return pd.DataFrame({"a": a, "b": b, "d": d, "y": np.where(d, given, without)}), without, given


def confounded_response(data, additive):
    """Return the response of `confounded`, from its columns and its errors e."""
    y = data.x + 0.5 * (data.t + data.s + data.v + data.u + data.r) + data.e
    return y if additive else y + data.x * (0.8 * data.t + 0.4 * data.s)


def confounded(additive, design, rng, rows=1000):
    """Return synthetic rows with two 0/1 treatments, t and u, and two amounts, s and r.

    The chance of t is logistic in x, and s is normal and linear in x. Those of u and r follow the
    product of x and v, which the weights lack. The design is "plain", "clusters" of 20 that share
    0.3 of every variance, or "weights", where rows with a high x or error are oversampled.
    """
    count = 2 * rows if design == "weights" else rows
    normal, g = rng.normal(size=(7, count)), np.arange(count) // 20
    if design == "clusters":
        normal = 0.7**0.5 * normal + 0.3**0.5 * rng.normal(size=(7, count))[:, g]
    x, v, e, of_t, of_u, of_s, of_r = normal
    columns = {
        "t": (special.ndtr(of_t) < special.expit(x)) * 1,
        "u": (special.ndtr(of_u) < special.expit(0.5 * v + 0.8 * v * x)) * 1,
        "s": 0.5 * x + of_s,
        "r": 0.6 * v * x + np.exp(0.3 * v) * of_r,
    }
    data = pd.DataFrame({"x": x, "v": v, "e": e, "g": g, **columns})
    data["y"] = confounded_response(data, additive)
    if design != "weights":
        return data
    chance = 0.2 + 0.6 * special.expit(x + e)
    return data.assign(w=1 / chance)[rng.random(count) < chance].reset_index(drop=True)


def instrumented(treatment, clustered, strength, seed, rows=1000, endogeneity=0.6):
    """Return a sample. Its clusters of 10 share 0.4 of the variance of ranks and instruments."""
    rng, g = np.random.default_rng([seed, clustered, *treatment.encode()]), np.arange(rows) // 10
    values = rng.normal(size=(5, rows))
    if clustered:
        values = 0.6**0.5 * values + 0.4**0.5 * rng.normal(size=(5, rows))[:, g]
    e, v, x, z1, z2 = values
    z1 = (z1 > 0).astype(float)
    wish = strength * (2 * z1 - 1 + 0.5 * z2) + 0.3 * x + endogeneity * e + 0.8 * v
    d = (wish > 0).astype(float) if treatment == "0/1" else 3 * special.ndtr(wish / 1.5)
    return pd.DataFrame({"y": x + e + d * (1 + e / 4), "d": d, "x": x, "z1": z1, "z2": z2, "g": g})


COVARIATES = ("normal", "skewed", "categorical")


def with_holes(data, response, names, rng):
    """Return the data with a third of the rows incomplete, most of them of high response."""
    scores = special.ndtri(stats.rankdata(data[response]) / (len(data) + 1))
    incomplete = rng.random(len(data)) < special.expit(scores - 0.85)
    which = rng.integers(len(names), size=len(data))
    return data.assign(**{n: data[n].mask(incomplete & (which == k)) for k, n in enumerate(names)})


def with_covariate(kind, rows, rng):
    """Return complete data, and the true slopes of x as (column, level)."""
    z, latent = rng.normal(size=(2, rows))
    latent = 0.5 * z + 0.75**0.5 * latent
    if kind == "categorical":
        x = np.array(list("abc"))[np.digitize(latent, [-0.4, 0.5])]
        columns, location, scale = np.c_[x == "b", x == "c"], [1.0, 0.5], [0.5, 1.2]
    else:
        x = latent if kind == "normal" else np.exp(0.7 * latent)
        columns, location, scale = x[:, None], [0.5], [0.25 if kind == "normal" else 0.5]
    y = z + columns @ location + (1 + columns @ scale) * rng.normal(size=rows)
    truth = np.c_[location] + np.outer(scale, special.ndtri(TAUS))
    return pd.DataFrame({"y": y, "x": x, "z": z}), truth


RELATIONS = {  # of a covariate x to two others, given its own normal error
    "curve": lambda w, v, e: w**2 + 0.5 * e,
    "interaction": lambda w, v, e: w * v + 0.5 * e,
    "spread": lambda w, v, e: np.exp(0.5 * w) * e,
}


def with_relation(kind, by, rows, rng):
    """Return data in which all slopes are 1, whole and with holes in x where `by` is high."""
    w, v, e, error = rng.normal(size=(4, rows))
    x = RELATIONS[kind](w, v, e)
    whole = pd.DataFrame({"y": x + w + v + error, "x": x, "w": w, "v": v})
    return whole, with_holes(whole, by, ["x"], rng)


START = 100  # dates that are thrown away


def autoregressive(rng, shape, rho):
    shocks = rng.normal(size=(shape[0] + START, *shape[1:]))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks, axis=0)[START:]


SERIAL_ERRORS = {
    "independent": lambda rng, n: rng.normal(size=n),
    "AR(0.7)": lambda rng, n: autoregressive(rng, (n,), 0.7),
    "overlapping": lambda rng, n: np.convolve(
        rng.normal(size=n + 11), np.full(12, 12**-0.5), "valid"
    ),
}


def series(kind, rng, dates=400):
    x, z = autoregressive(rng, (dates, 2), 0.9).T
    y = 0.5 * z + SERIAL_ERRORS[kind](rng, dates)
    return pd.DataFrame({"date": np.arange(dates), "x": x, "z": z, "y": y})


def serial_panel(rng, effects, units=40, dates=120):
    def half_common(common, own):
        parts = autoregressive(rng, (dates, 1), common), autoregressive(rng, (dates, units), own)
        return (sum(parts) / np.sqrt(2)).ravel()

    date, unit = np.divmod(np.arange(dates * units), units)
    x, z = half_common(0.9, 0.9), half_common(0.9, 0.9)
    y = 0.5 * z + half_common(0.7, 0.0) + effects * rng.normal(size=units)[unit]
    return pd.DataFrame({"date": date, "unit": unit, "x": x, "z": z, "y": y})


def unnamed_dependence(kind, rng, groups=40):
    """Return a formula, rows and arguments that name no design. The slope of x is 1 at each level.

    In the kinds that end in "alike" nothing is wrong: slopes are equal, or rows independent.
    """
    if kind.startswith("series"):
        x = autoregressive(rng, (400,), 0.8)
        errors = autoregressive(rng, (400,), 0.0 if kind.endswith("alike") else 0.8)
        return "y ~ x", pd.DataFrame({"x": x, "y": x + errors}), {}
    if kind == "weights":
        x, errors = rng.normal(size=(2, 600))
        weights = rng.lognormal(-0.5, 1, 600)
        return "y ~ x", pd.DataFrame({"x": x, "y": x + errors}), {"weights": weights}
    g = np.arange(20 * groups) // 20
    x, errors = rng.normal(size=(2, len(g)))
    slopes = 1 + (0.0 if kind.endswith("alike") else 0.4) * rng.normal(size=groups)
    y = rng.normal(size=groups)[g] + slopes[g] * x + errors
    ending = " | g" if kind.startswith("fixed") else " + (1|g)"
    return f"y ~ x{ending}", pd.DataFrame({"x": x, "y": y, "g": g}), {}


def two_way_panel(seed, firms=40, years=30, shared=0.25):
    """Return a panel whose two columns and errors each have a firm's and a year's shock."""
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(firms * years), years)
    shocks = rng.normal(size=(firms, 3))[firm] + rng.normal(size=(years, 3))[year]
    own = rng.normal(size=(len(firm), 3))
    x, z, e = (shared**0.5 * shocks + (1 - 2 * shared) ** 0.5 * own).T
    return pd.DataFrame({"y": x + e, "x": x, "z": z, "firm": firm, "year": year})


def three_and_three(kind, seed, rows=400):
    """Return three modest effects and three useless columns, as dependent as the errors."""
    rng, t = np.random.default_rng([seed, *kind.encode()]), np.arange(rows)
    values = rng.normal(size=(rows, 7))
    if kind == "clustered":
        values = 0.6**0.5 * values + 0.4**0.5 * rng.normal(size=(rows, 7))[t // 10]
    if kind == "serial":
        values = lfilter([0.8], [1, -0.6], values, axis=0)
    data = pd.DataFrame(values, columns=["a1", "a2", "a3", "z1", "z2", "z3", "e"])
    data["v"] = rng.uniform(size=rows)
    errors = rng.exponential(size=rows) if kind.endswith("skewed") else data.e
    y = 0.11 * (data.a1 + data.a2 + data.a3) + data.v + (0.6 + 0.8 * data.v) * errors
    return data.assign(y=y, g=t // 10, t=t)


def uneven_clusters(count, rng):
    """Return clusters of 5 to 60 rows, treated whole and correlated 0.25, and the true slopes."""
    g = np.repeat(np.arange(count), rng.integers(5, 61, count))
    d, (shared, useless) = (rng.permutation(count) % 2)[g], rng.normal(size=(2, count))[:, g]
    x, own = rng.normal(size=(2, len(g)))
    y = 0.5 * d + 0.5 * x + (1 + 0.3 * d) * (0.5 * shared + 0.75**0.5 * own)
    truth = np.c_[[0.5, 0.5, 0]] + np.outer([0.3, 0, 0], special.ndtri(TAUS))
    return pd.DataFrame({"y": y, "treated": d, "x": x, "useless": useless, "g": g}), truth


SKEWED = {"chi2(5)": stats.chi2(5, -5 / 10**0.5, 10**-0.5), "log-normal": stats.lognorm(0.6, -1)}


def skewed_panel(errors, related, rng, units=300, rows=6):
    """Return a panel with y = x + 0.5 d + effect + (1 + 0.5 x) e."""
    g = np.repeat(np.arange(units), rows)
    level, other = rng.uniform(size=units), rng.normal(size=units)
    data = pd.DataFrame({"g": g, "x": level[g] + rng.uniform(size=len(g))})
    data["d"] = rng.integers(2, size=len(g))
    effect = other + 3 * level if related else other
    noise = (1 + 0.5 * data.x) * SKEWED[errors].rvs(len(g), random_state=rng)
    return data.assign(y=data.x + 0.5 * data.d + effect[g] + noise)


PERSON, STATE, PERIOD = 0.7, 0.7, 0.3  # the sds of what people, states and their periods share


def people_in_states(groups, cluster, people, rng):
    """Return states of 5 people with 6 rows, and the true slopes given the formula's `groups`.

    x is a 0/1 covariate of the row, which also widens the errors. d is given to whole clusters, and
    under fixed effects in the later rows alone.
    """
    data = pd.DataFrame({"id": np.repeat(np.arange(people), 6), "t": np.tile(np.arange(6), people)})
    data["state"], later = data.id // 5, data.t // 3
    unit = data[cluster] if cluster else data.id if groups else data.index.to_series()
    data["x"] = rng.integers(2, size=len(data))
    data["d"] = unit % 2 * (later if groups == "| id" else 1)
    sds = PERSON * bool(groups or cluster), STATE * (cluster == "state"), PERIOD * bool(cluster)
    shared = [
        sd * rng.normal(size=codes.max() + 1)[codes]
        for sd, codes in zip(sds, (data.id, data.state, 2 * unit + later), strict=True)
    ]
    errors = (1 + 0.3 * data.x) * rng.normal(size=len(data))
    data["y"] = data.x + 0.5 * data.d + sum(shared) + errors
    data["unit"], data["luck"] = unit, shared[0] if groups else errors
    variance = sds[2] ** 2 / 2 if groups else np.sum(np.square(sds))  # beyond the group effects
    widening = np.sqrt(1.3**2 + variance) - np.sqrt(1 + variance)
    return data, {"x": 1 + widening * special.ndtri(TAUS), "d": 0.5}


CURVES = {
    "line": lambda x: 2 * x,
    "hump": lambda x: 2 * np.sin(np.pi * x),
    "sharp bend": lambda x: 8 * np.maximum(x - 0.65, 0),
    "wave": lambda x: np.sin(3 * np.pi * x),
    "log": lambda x: np.log(x + 0.05),
}


def one_curve(shape, rows, rng):
    x = rng.random(rows)
    return pd.DataFrame({"x": x, "y": CURVES[shape](x) + (0.3 + 0.4 * x) * rng.normal(size=rows)})


def four_curves(kind, rng):
    """Return a curve in a, a line in b, a curve in c that the median lacks, and nothing in d."""
    data = pd.DataFrame(rng.uniform(-1, 1, (600, 4)), columns=list("abcd"))
    error = rng.normal(size=600)
    spread = error if kind == "c spreads" else error.clip(0)
    return data.assign(y=np.sin(np.pi * data.a) + data.b + 0.5 * error + 1.5 * data.c**2 * spread)


ROLE_ERRORS = {"normal": stats.norm(), "skewed": stats.gamma(2, -np.sqrt(2), np.sqrt(0.5))}
TAIL_STRETCH = 0.8


def planted_roles(seed, errors="normal", n=1000):
    """Return rows in which `shift`, `spread` and `tail` do as they are named, and u0 to u4 nothing.

    `shift` moves y by 0.13, `spread` multiplies the errors by 1.25, and `tail` stretches their top
    30%. Skewed errors are those of a gamma distribution of shape 2, with variance 1.
    """
    rng = np.random.default_rng([seed, 55])
    law = ROLE_ERRORS[errors]
    data = pd.DataFrame(rng.normal(size=(n, 6)), columns=["shift", *(f"u{j}" for j in range(5))])
    data["spread"], data["tail"] = rng.integers(2, size=(2, n))
    e = law.ppf(rng.uniform(size=n))
    lift = TAIL_STRETCH * data["tail"] * (e - law.ppf(0.7)).clip(0)
    return data.assign(y=0.13 * data["shift"] + 1.25 ** data["spread"] * (e - law.median()) + lift)


GROWTH_ERRORS = {"normal": stats.norm(), "skewed": stats.expon(-1)}


def growth(groups, visits, errors, slope_sd, rng):
    """Return a study in which each person has an intercept and a slope of time, correlated 0.3.

    Time has an sd of about 1, and a mean slope of 1. The treatment d belongs to the person, and w
    to the visit. Each has a slope of 0.5.
    """
    g = np.arange(groups).repeat(visits)
    first, second = rng.normal(size=(2, groups))
    time = 3.4 * (np.tile(np.arange(visits), groups) + rng.random(len(g))) / visits
    data = pd.DataFrame({"g": g, "time": time, "d": g % 2, "w": rng.normal(size=len(g))})
    slope = 1 + slope_sd * (0.3 * first + 0.91**0.5 * second)
    location = first[g] + slope[g] * time + 0.5 * (data.d + data.w)
    y = location + GROWTH_ERRORS[errors].rvs(len(g), random_state=rng)
    return data.assign(y=y, intercept=first[g], slope=slope[g], location=location)


def dynamic_panel(rng, units, periods, rho):
    """Return shuffled rows of y = rho lag(y) + x / 2 + a unit's effect + e, after a long run."""
    effects, y, found = rng.normal(size=units), np.zeros(units), []
    for t in range(-50, periods + 1):
        x = rng.normal(size=units)
        y = rho * y + x / 2 + effects + rng.normal(size=units)
        found.append(pd.DataFrame({"unit": range(units), "t": t, "x": x, "y": y}))
    rows = pd.concat(found[50:], ignore_index=True)
    return rows.sample(frac=1, random_state=0).reset_index(drop=True)
