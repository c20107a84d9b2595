"""Synthetic data with instruments, in which the normal approximation fails or may fail."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import bqrss


class Sample(NamedTuple):
    """Data whose effect of d at the level tau is 1 + fan * Phi^-1(tau). All other slopes are 1."""

    formula: str
    data: pd.DataFrame
    cluster: str | bool | None = None
    fan: float = 0.0

    def model(self):
        return bqrss.quantreg(self.formula, self.data, cluster=self.cluster)

    def truth(self, taus):
        """Return each column's true coefficients. The intercept is that of the first group."""
        scores = special.ndtri(taus)
        slopes = {name: np.ones(len(taus)) for name in ("x", "d2") if name in self.data}
        return {"Intercept": 1 + scores, **slopes, "d": 1 + self.fan * scores}


def _normals(seed, rows):
    """Return a generator, a control, an instrument, the first stage's error, and the response's."""
    rng = np.random.default_rng([seed, rows])
    x, z, v, e = rng.normal(size=(4, rows))
    return rng, x, z, v, 0.8 * v + 0.6 * e


def continuous(seed, strength, instruments=1, rows=1000):
    """The first stage's F is about 1 + rows * strength**2 / instruments."""
    rng, x, _, v, u = _normals(seed, rows)
    z = pd.DataFrame(rng.normal(size=(rows, instruments))).add_prefix("z")
    d = strength * z.sum(axis=1) / np.sqrt(instruments) + 0.5 * x + v
    return Sample(f"y ~ x + [d ~ {' + '.join(z)}]", z.assign(y=1 + d + x + u, x=x, d=d))


def one_sided(seed, rows=2000):
    """F is about 1,000, but hardly anyone who takes the treatment up has a low rank."""
    _, x, z, v, u = _normals(seed, rows)
    d = 1.0 * (z > 0) * (v > 0)
    data = pd.DataFrame({"y": 1 + d + x + u, "x": x, "d": d, "z": 1.0 * (z > 0)})
    return Sample("y ~ x + [d ~ z]", data)


def two_columns(seed, strength, rows=1000):
    """Each instrument moves both columns, and `strength` is what tells the two apart."""
    rng, x, z, v, u = _normals(seed, rows)
    z2, v2 = rng.normal(size=(2, rows))
    d = z + 0.5 * z2 + 0.5 * x + v
    d2 = 0.5 * (z + 0.5 * z2) + strength * z2 + 0.7 * u + 0.7 * v2
    data = pd.DataFrame({"y": 1 + d + d2 + x + u, "x": x, "d": d, "d2": d2, "z": z, "z2": z2})
    return Sample("y ~ x + [d + d2 ~ z + z2]", data)


def grouped(seed, cluster=None, fan=0.0, groups=40):
    """Groups of 25 rows, whose effects go with the control, the treatment and the instrument."""
    rng, x, z, v, u = _normals(seed, 25 * groups)
    g = np.arange(len(x)) // 25
    effects = np.r_[0, rng.normal(size=groups - 1)][g]
    x, z = x + effects / 2, z + effects / 2
    d = 3 * special.ndtr((z + 0.5 * x + v) / 2)
    y = 1 + d + x + effects + (1 + fan * d) * u
    data = pd.DataFrame({"y": y, "x": x, "d": d, "z": z, "g": g})
    return Sample("y ~ x | g | d ~ z", data, cluster, fan)
