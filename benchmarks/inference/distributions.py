"""Questions about whole distributions, on synthetic data. Name the parts to run.

tests needs R with quantreg. The others are populations, centiles and cost.
"""

import argparse
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import bqrss
from common import in_r
from common.timing import timed
from support.designs import LEVELS, TREATMENTS, self_selected, treated
from support.peers import exact_fit

WALD = """for (own in split(d, d$seed)) {{
  fit <- rq(y ~ d + a + b + c, tau = c{levels}, data = own)
  cat(anova(fit, joint = FALSE)$table$pvalue[1], "")
}}"""


def fit(model, taus, seed):
    warnings.simplefilter("ignore", bqrss.BqrssWarning)
    return model.fit(taus, seed=seed, n_best=1, progress=False)


def flagged(kind, seed, clusters):
    model = bqrss.quantreg(
        "y ~ d + a + b + c", treated(kind, seed, clusters), cluster="g" if clusters else None
    )
    table = fit(model, LEVELS, seed).heterogeneity()
    constant = ["a", "b", "c", *(["d"] if kind == "shifts" else [])]
    return {
        "prob": table.prob["d"] < 0.05,
        "differs": table.differs["d"],
        "constant: prob": (table.prob[constant] < 0.05).mean(),
        "constant: any differs": table.differs[constant].any(),
    }


def wald(kind, replicates):
    data = pd.concat(treated(kind, seed) for seed in range(replicates))
    chances = np.array(in_r.printed(WALD.format(levels=LEVELS), data, "quantreg"), float)
    return {"the peer": np.mean(chances < 0.05), "over 4 terms": np.mean(chances < 0.05 / 4)}


def tests(replicates):
    """The share of samples in which heterogeneity() flags the treatment, beside anova.rq."""
    rows = {}
    for kind, clusters in [*((kind, False) for kind in TREATMENTS), ("shifts", True)]:
        found = Parallel(-1)(delayed(flagged)(kind, seed, clusters) for seed in range(replicates))
        peer = {} if clusters else wald(kind, replicates)
        rows[kind + ", in clusters" * clusters] = pd.DataFrame(found).mean().to_dict() | peer
    return pd.DataFrame(rows).T


def _parts(quantiles, d, without, given):
    """Return the effect and the three parts, given a function for each population's quantiles."""
    first, second, between = (
        quantiles(without, d == 0),
        quantiles(given, d == 1),
        quantiles(without, d == 1),
    )
    effect = quantiles(given, d >= 0) - quantiles(without, d >= 0)
    return np.array([effect, second - first, between - first, second - between])


def true_parts(kind):
    data, *responses = self_selected(kind, 2_000_000, np.random.default_rng(0))
    return _parts(lambda y, rows: np.quantile(y[rows], LEVELS), data.d.to_numpy(), *responses)


def estimated_parts(kind, seed):
    """Return our estimates with their ends, and the same sums over 49 check-loss lines."""
    data = self_selected(kind, 600, np.random.default_rng([1, seed]))[0]
    res = fit(bqrss.quantreg("y ~ d + a + b", data), LEVELS, seed)
    table = pd.concat([res.population_effects("d"), res.decompose("d")]).set_index("name")
    names = ["d", "total", "composition", "structure"]
    ours = [[table.loc[name, measure] for name in names] for measure in ("coef", "lower", "upper")]
    x = np.column_stack([np.ones(600), data[["a", "b", "d"]]])
    coef = np.transpose([exact_fit(x, data.y.to_numpy(), (k + 0.5) / 49) for k in range(49)])
    without = x[:, :3] @ coef[:3]
    peer = _parts(lambda y, rows: np.quantile(y[rows], LEVELS), x[:, 3], without, without + coef[3])
    return np.array([*ours, peer])


def populations(replicates):
    """Coverage of population effects and of parts, and their RMSE over the check-loss lines'."""
    rows = {}
    for kind in ("shifts", "spreads", "lifts the top"):
        truth = true_parts(kind)
        found = Parallel(-1)(delayed(estimated_parts)(kind, seed) for seed in range(replicates))
        coef, lower, upper, peer = np.swapaxes(found, 0, 1)
        covered = ((lower <= truth) & (truth <= upper)).mean(axis=(0, 2))
        errors = [((each - truth) ** 2).mean(axis=(0, 2)) for each in (coef, peer)]
        rows[kind, "coverage"], rows[kind, "error"] = covered, np.sqrt(errors[0] / errors[1])
    return pd.DataFrame(rows, ["effect", "total", "composition", "structure"]).T


SHAPES = {  # rows, columns, their slopes, and the errors
    "30 x 4, normal": (30, 4, [1, 0.5, 0.25], stats.norm),
    "100 x 10, skewed": (100, 10, [1, 0.5, 0.25], stats.expon),
    "200 x 40, t(3)": (200, 40, 1 / np.arange(1, 41), stats.t(3)),
    "500 x 6, skewed": (500, 6, [1, 0.5, 0.25], stats.expon),
    "100 x 300, four strong": (100, 300, [1, 1, 1, 1], stats.norm),
    "100 x 300, decaying": (100, 300, 1 / np.arange(1, 301), stats.norm),
}


def held_out(shape, seed):
    rows, columns, slopes, errors = SHAPES[shape]
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows + 2000, columns))).add_prefix("x")
    noise = (1 + 0.5 * (data.x1 > 0) * (columns < rows)) * errors.rvs(
        size=len(data), random_state=rng
    )
    data["y"] = data.iloc[:, : len(slopes)] @ np.array(slopes) + noise
    res, new = fit(bqrss.quantreg("y ~ .", data[:rows]), (0.05, 0.5, 0.95), seed), data[rows:]
    prob = res.cdf(new).prob
    subset, every = (each.prediction_interval(new) for each in (res, res.full))
    return {
        "subset": new.y.between(subset.lower, subset.upper).mean(),
        "all terms": new.y.between(every.lower, every.upper).mean(),
        **{level: np.mean(prob <= level) for level in (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)},
    }


def centiles(replicates):
    """Coverage of 90% prediction intervals, and the share of held-out centiles under each level."""
    found = {
        shape: Parallel(-1)(delayed(held_out)(shape, seed) for seed in range(replicates))
        for shape in SHAPES
    }
    return pd.DataFrame({shape: pd.DataFrame(rows).mean() for shape, rows in found.items()}).T


QUESTIONS = {
    "population_effects('d')": lambda res: res.population_effects("d"),
    "population_effects()": lambda res: res.population_effects(),
    "decompose": lambda res: res.decompose("d"),
    "cdf": lambda res: res.cdf(),
    "simulate": lambda res: res.simulate(),
    "prediction_interval": lambda res: res.prediction_interval(coverage=0.8),
    "heterogeneity": lambda res: res.heterogeneity(),
}


def cost(_):
    """Seconds of the fit and of each question as the first after it, and the peak allocation."""
    found = {}
    for rows in (600, 1000, 100_000):  # the first loads the libraries
        model = bqrss.quantreg("y ~ d + a + b + c", treated("spreads, skewed", 0, rows=rows))
        seconds = {"fit": []}
        for name, question in QUESTIONS.items():
            of_fit, res = timed(fit, model, LEVELS, 1)
            seconds["fit"].append(of_fit)
            seconds[name] = timed(question, res)[0]
        res = fit(model, LEVELS, 1)
        tracemalloc.start()
        for question in QUESTIONS.values():
            question(res)
        peak = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        found[rows] = seconds | {"fit": np.median(seconds["fit"]), "GB": peak}
    return pd.DataFrame(found).drop(columns=600)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    defaults = {"tests": 200, "populations": 60, "centiles": 20, "cost": 1}
    parser.add_argument("parts", nargs="*", default=list(defaults))
    parser.add_argument("--replicates", type=int)
    given = parser.parse_args()
    for part in given.parts:
        table = globals()[part](given.replicates or defaults[part])
        print(f"\n{part}\n{table.round(3).to_string()}", flush=True)
