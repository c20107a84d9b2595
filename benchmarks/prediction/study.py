"""The paper's simulation study. Each finished fit is kept, so an interrupted run resumes."""

import contextlib
import itertools
import shutil
import sys
from pathlib import Path

import joblib
import pandas as pd

from common.pages import DOCS, beside, span, table
from support import study

OPTIONS = {"--dask": "a scheduler's address, or 'local'"}
SLOW_PEERS = ("laplace", "lasso")
MAIN = {"500x20-het1-correlated": "500×20", "200x50-het1-correlated": "200×50"}
LARGER, SMALLER = MAIN
# Feldman and Kowal's figures at tau = 0.01, at tau = 0.5, and as a mean over tau.
PAPER = {
    (LARGER, "TPR", "S_small"): (0.96, 1.00, 0.97),
    (LARGER, "TPR", "AL_Bayes"): (0.00, 0.99, 0.48),
    (LARGER, "TPR", "aLASSO"): (0.65, 1.00, 0.90),
    (LARGER, "TNR", "S_small"): (0.94, 0.91, 0.93),
    (LARGER, "TNR", "AL_Bayes"): (1.00, 0.99, 1.00),
    (LARGER, "TNR", "aLASSO"): (0.87, 0.52, 0.68),
    (LARGER, "coverage", "S_small"): (0.92, 0.89, 0.91),
    (LARGER, "coverage", "S_full"): (0.93, 0.91, 0.93),
    (LARGER, "coverage", "AL_Bayes"): (0.94, 0.94, 0.95),
    (LARGER, "width", "S_small"): (0.63, 0.31, 0.48),
    (LARGER, "width", "S_full"): (1.41, 0.75, 1.08),
    (LARGER, "width", "AL_Bayes"): (4.01, 1.25, 2.46),
    (LARGER, "non-crossing", "S_small"): (1.00, None, None),
    (LARGER, "non-crossing", "AL_Bayes"): (0.99, None, None),
    (LARGER, "non-crossing", "aLASSO"): (0.95, None, None),
    (SMALLER, "TPR", "S_small"): (0.43, 0.79, 0.59),
    (SMALLER, "TPR", "AL_Bayes"): (0.00, 0.35, 0.12),
    (SMALLER, "TPR", "aLASSO"): (0.21, 0.95, 0.67),
    (SMALLER, "TNR", "S_small"): (0.88, 0.84, 0.85),
    (SMALLER, "TNR", "AL_Bayes"): (0.97, 0.96, 0.96),
    (SMALLER, "TNR", "aLASSO"): (0.88, 0.27, 0.52),
    (SMALLER, "coverage", "S_small"): (0.83, 0.90, 0.86),
    (SMALLER, "coverage", "S_full"): (0.98, 0.94, 0.96),
    (SMALLER, "coverage", "AL_Bayes"): (0.98, 0.94, 0.96),
    (SMALLER, "width", "S_small"): (1.23, 0.81, 1.07),
    (SMALLER, "width", "S_full"): (3.56, 1.76, 2.68),
    (SMALLER, "width", "AL_Bayes"): (8.64, 2.73, 5.23),
    (SMALLER, "non-crossing", "S_small"): (0.99, None, None),
    (SMALLER, "non-crossing", "AL_Bayes"): (0.99, None, None),
    (SMALLER, "non-crossing", "aLASSO"): (0.88, None, None),
    (SMALLER, "VI het", "S_small"): (0.97, 0.44, 0.86),
    (SMALLER, "VI hom", "S_small"): (0.70, 0.91, 0.80),
    (SMALLER, "VI zero", "S_small"): (0.34, 0.35, 0.35),
}


def applies(setting, method):
    """The slow peers run in the two main settings, and QuantReg needs more rows than columns."""
    if method in SLOW_PEERS:
        return setting in study.SETTINGS[:2]
    return method != "quantreg" or setting.p < setting.n


@contextlib.contextmanager
def on_dask(address, folder):
    from distributed import Client

    with Client(None if address == "local" else address) as client:
        tests = Path(study.__file__).parents[1]
        client.upload_file(shutil.make_archive(folder / "support", "zip", tests, "support"))
        with joblib.parallel_config(backend="dask"):
            yield


def summarised(run):
    """Make the fits that --out lacks, and summarise all that it holds beside the paper's figures.

    Unless --only chooses some cases, the summary is written to the manual's study.csv.
    """
    cases = [case for case in itertools.product(study.SETTINGS, study.METHODS) if applies(*case)]
    chosen, folder = run.chosen(cases), run.options.out / "study"
    if run.options.kept:
        for setting, method in chosen.values():
            if not any(folder.glob(f"{setting}-{method}-*.csv")):
                sys.exit(f"{folder} lacks the case {setting}, {method}.")
    else:
        jobs = [(*case, seed) for case in chosen.values() for seed in run.seeds(10)]
        address = run.options.dask
        with on_dask(address, run.options.out) if address else contextlib.nullcontext():
            study.run(folder, jobs, run.options.jobs)
    summary = study.summarise(folder)
    paper = pd.DataFrame(PAPER, ["0.01", "0.5", "mean"], dtype=float).T
    summary = summary.join(pd.concat({"paper": paper.reindex(summary.index)}, axis=1))
    target = run.options.out if run.options.only else DOCS
    summary.to_csv(target / "study.csv", float_format="%.4g")
    return summary


def by_measure(summary, figure, tau):
    """Return one kind of figure at one tau, with a column for each measure."""
    return summary[figure, tau].unstack("measure")


def replicates(summary):
    return f"Replicates: {span(summary['count', '0.5'].xs('MSE', level='measure'), 0)}."


def reproduction(run):
    """Selection, intervals and crossing in the two main settings, beside the paper's figures."""
    summary = summarised(run)
    lines = pd.MultiIndex.from_product([list(MAIN), ["S_small", "S_full", "AL_Bayes", "aLASSO"]])

    def cells(measure, tau="mean"):
        ours, theirs = (by_measure(summary, each, tau)[measure] for each in ("mean", "paper"))
        return beside(ours.reindex(lines), theirs).rename(MAIN, level=0)

    columns = {
        "TPR": cells("TPR"),
        "TNR": cells("TNR"),
        "Coverage": cells("coverage"),
        "Width": cells("width"),
        "Uncrossed": cells("non-crossing", "0.01"),
    }
    het, hom, zero = (cells(f"VI {kind}")["200×50", "S_small"] for kind in ("het", "hom", "zero"))
    return (
        table(["Size", "Method"], columns),
        f"At 200×50 the importance (VI) is {het} for the term that spreads the response,",
        f"{hom} for terms that shift it, and {zero} for useless terms.",
        replicates(summary),
    )


def prediction(run):
    """The mean squared error of the predicted quantiles in the two main settings."""
    summary = summarised(run)
    methods = ["S_small", "S_full", "Q_hat", "AL_Bayes", "aLASSO", "QuantReg", "default S_small"]
    columns = {}
    for (setting, size), tau in itertools.product(MAIN.items(), ("0.01", "0.5")):
        errors = by_measure(summary, "mean", tau).MSE.unstack("setting")
        columns[f"{size}, τ={tau}"] = errors.reindex(index=methods, columns=list(MAIN))[setting]
    return table("MSE", columns), replicates(summary)


def by_size(summary):
    """Return the means over tau and over the settings of each size, by measure and method."""
    sizes = {str(each): f"{each.n}×{each.p}" for each in study.SETTINGS}
    means = summary["mean", "mean"].rename(sizes, level="setting")
    means = means.groupby(["setting", "measure", "method"]).mean().unstack(["measure", "method"])
    return means.reindex(list(dict.fromkeys(sizes.values())))


def defaults(run):
    """The defaults beside the paper's method, over all twelve settings."""
    summary = summarised(run)
    means = by_size(summary)

    def cells(measure, action="S_small"):
        return beside(means[measure, f"default {action}"], means[measure, action])

    intervals = {"S_small": "Subset", "S_full": "All terms"}
    selection = {measure: cells(measure) for measure in ("MSE", "TPR", "TNR")}
    inference = {
        f"{label}: {measure}": cells(measure, action)
        for action, label in intervals.items()
        for measure in ("coverage", "width")
    }
    return table("Size", selection | inference), replicates(summary)


def eps(run):
    """The selected subset under three values of eps."""
    summary = summarised(run)
    means = by_size(summary)
    methods = {"default S_small": "0.05", "eps=0.15": "0.15", "eps=0.25": "0.25"}
    columns = {
        f"{size}: {measure}": means.loc[size, measure][list(methods)].rename(methods)
        for size in MAIN.values()
        for measure in ("MSE", "TPR", "TNR")
    }
    return table("`eps`", columns), replicates(summary)


PARTS = [reproduction, prediction, defaults, eps]
