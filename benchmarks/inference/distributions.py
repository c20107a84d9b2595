"""Questions about whole distributions, on synthetic data."""

import numpy as np
from scipy import stats

import bqrss
from common import in_r
from common.pages import beside, table
from common.runner import by_case, fit, samples_in
from common.timing import allocated, timed
from support.designs import LEVELS, sparse, treated

WALD = """for (own in split(d, d$seed)) {{
  fit <- rq(y ~ d + a + b + c, tau = c{levels}, data = own)
  cat(anova(fit, joint = FALSE)$table$pvalue[1], "")
}}"""
EFFECTS = {
    ("shifts", None): "Only shifts",
    ("shifts", "g"): "Only shifts, clustered",
    ("spreads", None): "Spreads normal errors",
    ("spreads, skewed", None): "Spreads skewed errors",
    ("lifts the top", None): "Lifts the top",
}
SHAPES = {  # rows, columns, their slopes, and the errors
    "30 x 4, normal": (30, 4, [1, 0.5, 0.25], stats.norm),
    "100 x 10, skewed": (100, 10, [1, 0.5, 0.25], stats.expon),
    "200 x 40, t(3)": (200, 40, 1 / np.arange(1, 41), stats.t(3)),
    "500 x 6, skewed": (500, 6, [1, 0.5, 0.25], stats.expon),
    "100 x 300, four strong": (100, 300, [1, 1, 1, 1], stats.norm),
    "100 x 300, decaying": (100, 300, 1 / np.arange(1, 301), stats.norm),
}
QUESTIONS = {
    "population_effects('d')": lambda res: res.population_effects("d"),
    "population_effects()": lambda res: res.population_effects(),
    "decompose": lambda res: res.decompose("d"),
    "cdf": lambda res: res.cdf(),
    "simulate": lambda res: res.simulate(),
    "prediction_interval": lambda res: res.prediction_interval(coverage=0.8),
    "heterogeneity": lambda res: res.heterogeneity(),
}


def flagged(kind, cluster, seed):
    data = treated(kind, seed, clusters=bool(cluster))
    model = bqrss.quantreg("y ~ d + a + b + c", data, cluster=cluster)
    table = fit(model, LEVELS, seed, n_best=1).heterogeneity()
    constant = ["a", "b", "c", *(["d"] if kind == "shifts" else [])]
    found = {
        "prob": table.prob["d"] < 0.05,
        "differs": table.differs["d"],
        "constant: prob": (table.prob[constant] < 0.05).mean(),
        "constant: any differs": table.differs[constant].any(),
    }
    if not cluster and in_r.installed():
        pvalue = float(in_r.printed(WALD.format(levels=LEVELS), data, "quantreg")[0])
        found |= {"the peer": float(pvalue < 0.05), "over 4 terms": float(pvalue < 0.05 / 4)}
    return found


def tests(run):
    """The share of samples in which heterogeneity() flags the treatment, beside anova.rq."""
    rows = run.rows(flagged, EFFECTS, 200)
    means = by_case(rows).mean().reindex(columns=["prob", "differs", "the peer", "over 4 terms"])
    labels = {f"{kind}, {cluster}": label for (kind, cluster), label in EFFECTS.items()}
    means = means.reindex(labels).dropna(how="all").rename(labels)
    columns = {
        "`prob` (peer's)": beside(means["prob"], means["the peer"]),
        "`differs` (peer's)": beside(means["differs"], means["over 4 terms"]),
    }
    peer = run.builds(lambda: in_r.build("quantreg"))
    return table("The treatment", columns), peer, samples_in(rows)


def held_out(shape, seed):
    rows, columns, slopes, errors = SHAPES[shape]
    data = sparse(rows + 2000, columns, slopes, seed, errors, spread=0.5 * (columns < rows))
    res = fit(bqrss.quantreg("y ~ .", data[:rows]), (0.05, 0.5, 0.95), seed, n_best=1)
    new = data[rows:]
    prob = res.cdf(new).prob
    ends = res.prediction_interval(new)
    return {
        "covers": new.y.between(ends.lower, ends.upper).mean(),
        **{level: np.mean(prob <= level) for level in (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)},
    }


def centiles(run):
    """Coverage of 90% prediction intervals, and the share of held-out centiles under each level."""
    return run.means(held_out, SHAPES, 6)


def seconds(rows):
    model = bqrss.quantreg("y ~ d + a + b + c", treated("spreads, skewed", 0, rows=rows))
    of_fits, found = [], {}
    for name, question in QUESTIONS.items():
        took, res = timed(fit, model, LEVELS, n_best=1)
        of_fits.append(took)
        found[name] = timed(question, res)[0]
    res = fit(model, LEVELS, n_best=1)
    peak = allocated(lambda: [len(question(res)) for question in QUESTIONS.values()])[1]
    return {"fit": np.median(of_fits), **found, "GB": peak / 1e9}


def cost(run):
    """Seconds of the fit and of each question as the first after it, and the peak allocation."""
    seconds(600)  # so that the libraries are loaded
    return run.rows(seconds, [1000, 100_000], timed=True).T


PARTS = [tests, centiles, cost]
