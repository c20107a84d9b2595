"""Synthetic responses, the ways to censor them, and the weights that score censored rows."""

import numpy as np
import pandas as pd
from scipy import special

ERRORS = {  # of a row of rank u
    "spread": lambda d, u: (1 + 0.5 * d) * special.ndtri(u),
    "shape": lambda d, u: np.where(d, -np.log1p(-u) - 1, special.ndtri(u)),
}


def _follow_up(data, limits, share):
    limits = limits + np.quantile(data.y - limits, 1 - share)
    return "Surv(t, seen)", data.assign(t=np.minimum(data.y, limits), seen=data.y <= limits)


def _limits(data, below, above):
    low, high = np.quantile(data.y, [below, 1 - above]) + np.array([-1e-9, 1e-9])
    return f"censored(t, lower={low}, upper={high})", data.assign(t=data.y.clip(low, high))


def _brackets(data, rng, share):
    """Some rows are known only within brackets of width 1, the outer two of them open."""
    edges = np.array([np.nan, *np.arange(-1.0, 4), np.nan])
    place, hidden = np.searchsorted(edges[1:-1], data.y), rng.random(len(data)) < share
    low, high = (np.where(hidden, edges[place + side], data.y) for side in (0, 1))
    return "bracket(low, high)", data.assign(low=low, high=high)


CENSORING = {
    "Surv, 20%": lambda data, rng: _follow_up(data, rng.normal(0, 1.5, len(data)), 0.2),
    "Surv, 40%": lambda data, rng: _follow_up(data, rng.normal(0, 1.5, len(data)), 0.4),
    "Surv, 60%": lambda data, rng: _follow_up(data, rng.normal(0, 1.5, len(data)), 0.6),
    "Surv by d, 40%": lambda data, rng: _follow_up(data, rng.normal(-data.d, 1), 0.4),
    "a top code, 40%": lambda data, _: _limits(data, 0, 0.4),
    "a floor, 60%": lambda data, _: _limits(data, 0.6, 0),
    "both limits, 40%": lambda data, _: _limits(data, 0.2, 0.2),
    "brackets, 60%": lambda data, rng: _brackets(data, rng, 0.6),
    "brackets, all": lambda data, rng: _brackets(data, rng, 1),
}


def sample(errors, rows, rng):
    data = pd.DataFrame({"d": rng.integers(2, size=rows), "x": rng.normal(size=rows)})
    y = 1 + 0.5 * data.d + 0.7 * data.x + ERRORS[errors](data.d, rng.random(rows))
    return data.assign(y=y, useless=rng.normal(size=rows))


def followed(y, events):
    """Return the cut-off L and the rows' weights, by the chance of being followed."""
    chance, before = 1.0, {}
    for time in np.unique(y):
        before[time], lost = chance, np.sum((y == time) & ~events)
        chance *= 1 - lost / max(np.sum(y > time) + lost, 1)
    cut = max(time for time, chance in before.items() if chance >= 0.25)
    return cut, (events | (y >= cut)) / np.array([before[time] for time in np.minimum(y, cut)])
