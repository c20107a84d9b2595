"""Synthetic data with known linear quantiles, under every factor of the grid.

y = x'beta + (1 + x'gamma) e, where e has the rank u. The columns are a 0/1 treatment d, a
log-normal v, and normal x1, x2, ... To add an option, give it a line in one of the tables below.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special, stats

from support.peers import exact_fit, sandwich_sds

TAUS = (0.1, 0.5, 0.9)
INTERCEPTS = ("Intercept", "C(d)[0]", "C(d)[1]")
MASS = 0.2  # the share of the responses that are 0, where there is a mass
GROUP_SIZE = 5
MODEST = 2.2  # a lone effect, in the standard errors of check-loss regression at a normal median
LEVELS = 4  # of the factor f, whose first level stands out
SHARED = 0.4  # the share of a normal variable's variance that a cluster shares

SHAPES = [(60, 4), (600, 8), (12_000, 6), (300, 40), (400, 70), (150, 70), (120, 400)]
ERRORS = {
    "normal": special.ndtri,
    "skewed": lambda u: -np.log1p(-u) - 1,
    "t(3)": stats.t(3).ppf,
    "mass at 0": lambda u: special.ndtri(np.clip((u - MASS) / (1 - MASS), 1e-9, 1)),
}
SPREADS = {"nothing": {}, "0/1": {"d": 1.0}, "log-normal": {"v": 0.5}}
SIGNALS = {
    "3 columns": lambda xs: {"d": 2.0, "v": 1.0, "x1": 1.0},  # each about 1 for an sd
    "a third": lambda xs: {"d": 1.0} | {x: 0.6 * (-1) ** j for j, x in enumerate(xs[::3])},
    "confounders": lambda xs: {"d": 0.0} | dict.fromkeys(xs[:10], 0.12),
    "lone": lambda xs: {"d": 0.0},  # `World` makes it MODEST
}


def _lasting(shocks, rho):
    """Return an AR(1) series of variance 1, made of standard normal shocks."""
    return signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], shocks)


class Dependence(NamedTuple):
    """What the formula ends with, the arguments of `quantreg`, and what the rows share.

    `persistence` is the correlation of what one group shares with what the next does. If the
    groups are `crossed`, half of what a row shares is with its group of a second kind, h.
    Where `slopes_differ`, each group's ranks lean its own way on x1. In a series, x1 and the ranks
    have this `autocorrelation` from row to row. `weighting` is Kish's effect of the weights.
    The groups' own slopes of x1 have the sd `slope_sd`, and are correlated with their effects.
    """

    ending: str = ""
    arguments: tuple = ()
    shared_ranks: float = 0.0
    effects: Callable = lambda rng, means: 0 * means
    persistence: float = 0.0
    crossed: bool = False
    slopes_differ: bool = False
    autocorrelation: float = 0.0
    weighting: float = 1.0
    slope_sd: float = 0.0

    @property
    def effect(self):
        """About how many rows tell as much as one independent row."""
        rho, serial = self.persistence, self.autocorrelation
        shared = self.shared_ranks * (GROUP_SIZE * (1 + rho) / (1 - rho) - 1)
        return self.weighting * (1 + shared) * (1 + serial**2) / (1 - serial**2)


DEPENDENCES = {
    "none": Dependence(),
    "cluster=": Dependence(arguments=(("cluster", "g"),), shared_ranks=SHARED),
    "time=": Dependence(arguments=(("time", "g"),), shared_ranks=SHARED, persistence=0.5),
    "weights=": Dependence(arguments=(("weights", "frequency"),)),
    "sampling_weights=": Dependence(arguments=(("sampling_weights", "inverse_chance"),)),
    "(1|g)": Dependence(
        " + (1|g)", effects=lambda rng, means: rng.normal(0, 0.7, len(means)), slopes_differ=True
    ),
    "| g": Dependence(
        " | g",
        effects=lambda rng, means: means + rng.normal(0, 0.5, len(means)),
        slopes_differ=True,
    ),
    "two-way": Dependence(arguments=(("cluster", ("g", "h")),), shared_ranks=SHARED, crossed=True),
    "fractional weights=": Dependence(arguments=(("weights", "fraction"),), weighting=np.e),
    "a series": Dependence(autocorrelation=0.8),
    "(x1|g)": Dependence(
        " + (x1|g)", effects=lambda rng, means: rng.normal(0, 0.7, len(means)), slope_sd=0.4
    ),
}


class Model(NamedTuple):
    """The terms before the x's, the arguments of `LLLS` given all terms, and further effects.

    `recoded` spells those terms in another coding, for a second fit of the same model. With
    `holes`, a quarter of the rows lack d, v or x1, more of them where y is high. If d is
    `endogenous`, rows of high rank choose it, and so do those whose instrument z is 1, as far as
    its `strength` goes. Under `one_sided` take-up, no row with z = 0 can choose it.
    """

    start: str = "d + v"
    arguments: Callable = lambda terms: {}
    slopes: tuple = ()
    bend: Callable = lambda x1: 0 * x1
    recoded: str = ""
    holes: bool = False
    endogenous: bool = False
    strength: float = 3.0
    one_sided: bool = False


MODELS = {
    "default": Model(),
    "cell means": Model("0 + C(d) + v"),
    "interactions": Model("d*x1 + v*x1", slopes=(("d:x1", 0.5),)),
    "scale=": Model(arguments=lambda terms: {"scale": "d + v + outside"}),
    "location=": Model(arguments=lambda terms: {"location": f"{terms} + I(x1**2)"}),
    "focus=": Model(arguments=lambda terms: {"focus": "d"}),
    "s()": Model("d + v + s(x1)", bend=lambda x1: 2 * np.exp(-(x1**2) / 2)),
    "recoded": Model(
        "C(f) + d*x1 + v",
        slopes=(("d:x1", 0.5), *((f"C(f)[T.{k}]", -1.5) for k in range(1, LEVELS))),
        recoded="C(I(-f), Helmert) + I(1 - d)*I(x1 + 1990) + v",
    ),
    "impute": Model("d*x1 + v", slopes=(("d:x1", 0.5),), holes=True),
    "instruments": Model("[d ~ z] + v", endogenous=True),
}
FURTHER_MODELS = {  # which have cases of their own, and do not meet every other value
    "a weak instrument": MODELS["instruments"]._replace(strength=0.3),
    "one-sided take-up": MODELS["instruments"]._replace(one_sided=True),
}


def _followed(data, rng):
    """Follow the rows to random limits, which are earlier for the treated and lose a third."""
    limits = data.location + 1.2 - data.d + rng.normal(0, 1.5, len(data))
    limits = limits.mask(~data.g.duplicated(), np.inf)  # or a fixed effect could be infinite
    return data.assign(time=np.minimum(data.y, limits), event=data.y <= limits)


def _bracketed(data, rng):
    """Put half of the rows in brackets of width 1, which are open from about 2 off the location."""
    low, centre = np.floor(data.y), np.round(data.location)
    hidden = (rng.random(len(data)) < 0.5) & data.g.duplicated()
    ends = {
        "low": low.clip(upper=centre + 2).where(low >= centre - 2),
        "high": (low + 1).clip(lower=centre - 2).where(low < centre + 2),
    }
    return data.assign(**{name: end.where(hidden, data.y) for name, end in ends.items()})


RESPONSES = {
    "y": lambda data, _: data,
    "Surv(time, event)": _followed,
    "bracket(low, high)": _bracketed,
}


class Case(NamedTuple):
    """One value of each factor. The shape is the rows, and the columns of the default model."""

    shape: tuple[int, int]
    errors: str = "normal"
    spread: str = "nothing"
    signal: str = "3 columns"
    dependence: str = "none"
    model: str = "default"
    response: str = "y"

    def __str__(self):
        return ", ".join(["{} x {}".format(*self.shape), *self[1:]]).removesuffix(", y")

    @classmethod
    def named(cls, name):
        """Return the case that prints as `name`."""
        shape, *others = name.split(", ", len(cls._fields) - 1)
        return cls(tuple(map(int, shape.split(" x "))), *others)


FACTORS = dict(
    zip(
        Case._fields,
        (SHAPES, ERRORS, SPREADS, SIGNALS, DEPENDENCES, MODELS, RESPONSES),
        strict=True,
    )
)


def refusal(case):
    """Return the words with which the package must refuse a case, or None if it must fit it."""
    if (case.dependence, case.model) == ("| g", "cell means"):
        return "the intercept is their mean"
    if case.model == "impute" and case.response != "y":
        return "a response that is not censored"
    if case.model == "impute" and case.shape[0] < 5 * case.shape[1]:
        return "must be known in 5 rows for each"
    if case.model == "instruments":
        reasons = {
            "random effects use cluster=": case.dependence in ("(1|g)", "(x1|g)"),
            "with a censored response": case.response != "y",
            "fixed effects need groups of": case.dependence == "| g",
            "Instruments need 10 rows": case.shape[0] < 10 * case.shape[1],
        }
        return next((words for words, holds in reasons.items() if holds), None)
    return None


class World:
    """A case's population, with the groups of one seed."""

    def __init__(self, case, seed):
        self.case, self.rng = case, np.random.default_rng([seed, *str(case).encode()])
        self.dependence, self.model = (
            DEPENDENCES[case.dependence],
            (MODELS | FURTHER_MODELS)[case.model],
        )
        self.xs = [f"x{j}" for j in range(1, case.shape[1] - 2)]
        self.beta = SIGNALS[case.signal](self.xs) | dict(self.model.slopes)
        if case.signal == "lone":
            self.beta["d"] = MODEST * np.sqrt(2 * np.pi / case.shape[0])
        self.gamma = SPREADS[case.spread]
        self.groups = case.shape[0] // GROUP_SIZE
        self.means = _lasting(
            self.rng.normal(size=self.groups), self.dependence.persistence
        )  # of x1
        self.effects = self.dependence.effects(self.rng, self.means)
        if case.dependence == "| g":  # the intercept is then their mean
            self.effects -= self.effects.mean()
        own = np.random.default_rng(self.groups).normal(size=self.groups)
        self.own_slopes = self.dependence.slope_sd * (0.6 * self.effects / 0.7 + 0.8 * own)
        # This keeps the responses outside a mass at 0 above it.
        self.intercept = 5 * np.linalg.norm([*self.beta.values(), 1.5])

    def _responses(self, location, scale, ranks):
        y = location + scale * ERRORS[self.case.errors](ranks)
        return y.clip(lower=0).where(ranks > MASS, 0.0) if self.case.errors == "mass at 0" else y

    def _rows(self, count, fresh_clusters):
        rng, g = self.rng, np.arange(count) // GROUP_SIZE % self.groups
        data = pd.DataFrame(rng.normal(size=(count, len(self.xs))), columns=self.xs)
        own = np.arange(count) if fresh_clusters else g

        h = np.arange(count) % self.groups

        def normal(shared):
            common = rng.normal(size=count)
            common = (common if fresh_clusters else _lasting(common, self.dependence.persistence))[
                own
            ]
            if self.dependence.crossed and not fresh_clusters:
                common = (common + rng.normal(size=count)[h]) / np.sqrt(2)
            return shared**0.5 * common + (1 - shared) ** 0.5 * rng.normal(size=count)

        side = np.sign(data.x1)  # of the part of x1 that is the row's own
        serial = self.dependence.autocorrelation * (not fresh_clusters)
        data["x1"] = _lasting(data.x1, serial)
        if self.case.dependence in ("cluster=", "time=", "(1|g)", "| g", "two-way", "(x1|g)"):
            data["x1"] = SHARED**0.5 * self.means[g] + (1 - SHARED) ** 0.5 * data.x1
        propensity = normal(2 * self.dependence.shared_ranks)
        if self.case.signal == "confounders":
            confounders = data[self.xs[:10]]
            propensity += confounders.sum(axis=1) / confounders.shape[1] ** 0.5
        data = data.assign(
            d=(propensity > 0).astype(int),
            v=rng.lognormal(0, 0.7, count),
            outside=rng.normal(size=count),
            g=g,
            h=h,
            rank=_lasting(normal(self.dependence.shared_ranks), serial),
            fraction=rng.random(count),
        )
        if self.dependence.slopes_differ:  # the ranks stay uniform, whatever x1 is
            leaning = np.random.default_rng(self.groups).normal(size=count)[own] * side
            data["rank"] = SHARED**0.5 * leaning + (1 - SHARED) ** 0.5 * data["rank"]
        data = data.assign(
            rank=special.ndtr(data["rank"]),
            frequency=1 + (data.fraction > 0.9),
            fraction=np.exp(special.ndtri(data.fraction) - 0.5),
        )
        if self.model.endogenous:
            data["z"] = rng.integers(2, size=count)
            wish = propensity + special.ndtri(data["rank"])
            wish += self.model.strength * (data.z - 0.5)
            if self.model.one_sided:
                wish = (special.ndtri(data["rank"]) + 0.5 * propensity) * data.z
            data["d"] = (wish > 0).astype(int)
        columns = data.assign(**{"d:x1": data.d * data.x1})
        if self.model.recoded:
            data["f"] = rng.integers(LEVELS, size=count)
            columns = columns.join(
                pd.get_dummies(data.f, dtype=float).rename(columns="C(f)[T.{}]".format)
            )
        location = self.intercept + columns[list(self.beta)] @ pd.Series(self.beta)
        location += self.model.bend(data.x1)
        scale = 1 + sum(slope * columns[name] for name, slope in self.gamma.items())
        of_groups = self.effects[g] + self.own_slopes[g] * data.x1
        y = self._responses(location + of_groups, scale, data["rank"])
        data = data.assign(y=y, inverse_chance=1.0 + ((data.d == 1) & (data["rank"] > 0.5)))
        return RESPONSES[self.case.response](data.assign(location=location, scale=scale), rng)

    def sample(self):
        """Return the rows to fit. A survey finds the treated of high rank half as often."""
        rows = self.case.shape[0]
        if self.case.dependence != "sampling_weights=":
            return self._rows(rows, fresh_clusters=False)
        data = self._rows(3 * rows, fresh_clusters=False)
        return data[self.rng.random(len(data)) < 1 / data.inverse_chance][:rows]

    def with_holes(self, data):
        """Return the rows with values missing at random."""
        rng = np.random.default_rng(0)
        incomplete = rng.random(len(data)) < data.y.rank(pct=True) / 2
        which = rng.choice(["d", "v", "x1"], len(data))
        return data.assign(**{n: data[n].mask(incomplete & (which == n)) for n in set(which)})

    def new_rows(self, count=3000):
        """Return further rows of the population, in the same groups."""
        return self._rows(count, fresh_clusters=True)

    def terms(self, useless=(), recoded=False):
        """Return the formula's terms, with any further columns."""
        if recoded:
            return " + ".join([self.model.recoded, *self.xs[1:], *useless])
        return " + ".join([self.model.start, *self.xs, *useless])

    def check_loss_sds(self, exog, data):
        """Return the sds of check-loss regression on these columns, as (level, column).

        Each is its true sd, or the one that its kernel sandwich reports if that is larger. They
        come from refits on new, independent and uncensored responses of up to 600 of the rows. Each
        group's effect is taken out, but for the error of a mean of its rows. Its slope stays.
        """
        rng, rows = np.random.default_rng(0), data[:600]
        x, refits = exog[:600].to_numpy(), max(12, 150 // exog.shape[1])
        coef, reported = [], []
        for ranks, others in rng.random((refits, 2, len(rows))):
            y = self._responses(rows.location, rows.scale, pd.Series(ranks, rows.index))
            if "|" in self.case.dependence:
                errors = rows.scale * ERRORS[self.case.errors](others)
                y += errors.groupby(rows.g).transform("mean")
            if self.dependence.slope_sd:
                y += rng.normal(0, self.dependence.slope_sd, self.groups)[rows.g] * rows.x1
            coef.append([exact_fit(x, y.to_numpy(), tau) for tau in TAUS])
            residuals = y.to_numpy() - np.array(coef[-1]) @ x.T
            reported.append([sandwich_sds(x, *each) for each in zip(residuals, TAUS, strict=True)])
        sds = np.maximum(np.std(coef, axis=0, ddof=1), np.median(reported, axis=0))
        sds *= np.sqrt(len(rows) / len(data))
        return pd.DataFrame(sds, TAUS, exog.columns)

    def slopes(self, exog, tau):
        """Return the true coefficients of a design's columns. A bend is projected on its own."""
        names = exog.columns
        error = float(ERRORS[self.case.errors](tau))
        found = pd.Series(self.beta).add(error * pd.Series(self.gamma, dtype=float), fill_value=0)
        found["Intercept"] = found["C(d)[0]"] = self.intercept + error
        found["C(d)[1]"] = found["Intercept"] + found["d"]
        if curve := [name for name in names if name.startswith("s(")]:
            own = ["Intercept", "x1", *curve]
            bend = np.linalg.lstsq(exog[own], self.model.bend(exog.x1), rcond=None)[0]
            found = found.add(pd.Series(bend, own), fill_value=0)
        in_the_mass = self.case.errors == "mass at 0" and tau < MASS
        return found.reindex(names, fill_value=0.0) * (not in_the_mass)

    def matters(self, names):
        """Mark the design columns that act on y, the intercepts and the treatment."""
        acting = {*self.beta, *self.gamma, *INTERCEPTS}
        return np.array([name in acting or name.startswith("s(") for name in names])
