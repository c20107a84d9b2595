"""Coverage with time=, and how often a fit chooses it unasked, in synthetic series and panels.

y = 0.5 z + error. z and x are AR(0.9) series, and x has no effect. In the panel they are half
common to all units, and so are the errors, whose common part is AR(0.7).
"""

import numpy as np

import bqrss
from common.coverage import against
from common.pages import beside, table
from common.runner import by_case, fit, samples_in
from support.designs import SERIAL_ERRORS, serial_panel, series
from support.truths import TAUS

SLOPES = {"x": 0.0, "z": 0.5}
PANELS = {"panel": "", "panel, | unit": " | unit", "panel, (1|unit)": " + (1|unit)"}
GROUPS = {
    "independent": "Independent",
    "AR(0.7)": "Autocorrelated",
    "overlapping": "Autocorrelated",
    **dict.fromkeys(PANELS, "Panel"),
}


def measure(kind, seed):
    rng = np.random.default_rng([seed, *kind.encode()])
    data = serial_panel(rng, bool(PANELS[kind])) if kind in PANELS else series(kind, rng)
    formula = "y ~ x + z" + PANELS.get(kind, "")
    plain, timed = (fit(bqrss.quantreg(formula, data, time=t), TAUS, seed) for t in (False, "date"))
    return {
        **against(timed.full, SLOPES).groupby("tau").covers.mean(),
        "time=False": against(plain.full, SLOPES).covers.mean(),
        "x selected": timed.selected.loc["x"].mean(),
        "sd ratio": (timed.full.bse / plain.full.bse).mean(axis=None),
        "chosen": "time" in getattr(bqrss.quantreg(formula, data)._design.survey, "chosen", ()),
    }


def coverage(run):
    """Coverage with time=, and what happens without it."""
    rows = run.rows(measure, [*SERIAL_ERRORS, *PANELS], 60).rename(columns=str)
    cases = by_case(rows).mean().rename(GROUPS)
    covers, means = by_case(cases[list(map(str, TAUS))].stack()), by_case(cases).mean()
    columns = {
        "Coverage (least)": beside(covers.mean(), covers.min()),
        "With `time=False`": means["time=False"],
        "Ratio of sds": means["sd ratio"],
        "Dependence detected": means["chosen"],
    }
    return table("Errors", columns), samples_in(rows)


PARTS = [coverage]
