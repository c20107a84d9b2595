"""What a fit must say of its weights, clusters and strata."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._analysis.fit import Fit
from .._design.design import Design
from .._design.sampling.survey import Survey
from .._shared.constants import FEWEST_CLUSTERS
from .._shared.errors import BqrssWarning, listing
from .._shared.numeric import Array
from .note import Note

_DOMINANT = 0.25  # the share of the weight that one cluster may have, if thrice the average
_NOTABLE = 1.005  # a divisor of the weights that does not print as 1


def weights(res: Fit) -> Iterator[Note]:
    """Say what frequency weights, and rows that are copies of others, count as."""
    design, plan = res.design, res.posterior.origin.plan
    if plan and plan.repetition > _NOTABLE:
        yield Note(
            "Some rows are copies of others, by their weights or written out. With so few distinct "
            "rows for each column, useless columns would fit the copies, so the model divides all "
            f"rows' weights by {plan.repetition:.3g}."
        )
    if design.frequencies:
        yield Note(
            f"Weights are frequencies: the {design.nobs:,} rows count as "
            f"{design.weights.sum():,.6g} observations. For a survey's weights, use "
            "sampling_weights=."
        )


def clusters(res: Fit) -> Iterator[Note]:
    """Warn of designs whose variance cannot be estimated well."""
    design, survey = res.design, res.design.survey
    if survey is None:
        return
    if res.posterior.origin.model is None:
        yield Note(
            "Imported draws are never altered, so the intervals are their own model's. They allow "
            "for the clusters, strata, dates or sampling weights only if that model does.",
            BqrssWarning if survey.asked else None,
            footnote=True,
        )
        return
    if lonely := int((survey.sizes == 1).sum()):
        yield Note(
            f"{lonely} of the {len(survey.sizes)} strata hold a single cluster. Each of those is "
            "compared with the mean of all, which errs on the wide side."
        )
    if survey.clustered:
        doubts = (text for way in survey.ways[:2] for text in _doubts(design, way))
        yield from (Note(text, BqrssWarning) for text in dict.fromkeys(doubts))
        yield from dict.fromkeys(note for way in survey.ways[:2] for note in _lone(res, way))


def _doubts(design: Design, survey: Survey) -> Iterator[str]:
    degrees = survey.degrees * survey.occupied // survey.count
    noun = "date" if survey.serial else "cluster"
    if degrees + 1 < FEWEST_CLUSTERS and not survey.serial:
        within = f" in {len(survey.sizes)} strata" * (len(survey.sizes) > 1)
        yield (
            f"There are too few clusters ({survey.occupied}{within}) to estimate their variance "
            "well. The intervals are widened for that, and may still be too narrow."
        )
    share = np.bincount(survey.clusters, design.weights).max() / design.weights.sum()
    if share > max(_DOMINANT, min(3 / survey.occupied, 0.6)):
        yield (
            f"One {noun} dominates, with {share:.0%} of the data, so the intervals may be too "
            "narrow. Check the fit without it."
        )


def _lone(res: Fit, survey: Survey) -> Iterator[Note]:
    """Name the columns that one cluster alone carries, unless most clusters have their own."""
    matrix, plan = res.matrix, res.posterior.origin.plan
    hidden = res.design.instruments.fixed if res.design.instruments else ()
    alone = [
        name
        for j, name in enumerate(matrix.names)
        if j != matrix.intercept and _in_one_cluster(matrix.x[:, j], survey.clusters)
    ]
    named = [name for name in alone if matrix.terms[matrix.names.index(name)] not in hidden]
    if not named or (survey.are_own_terms(len(alone)) and not survey.serial):
        return
    noun = "date" if survey.serial else "cluster"
    text = (
        f"One {noun} alone carries {listing(named)}. Such an effect cannot be told from that "
        f"{noun}'s own"
    )
    if survey.serial or (plan and plan.check_loss_weight < 1):
        yield Note(f"{text}, and its interval may be too narrow.", BqrssWarning)
    else:
        yield Note(f"{text}, so its interval allows for those rows moving as one.", footnote=True)


def _in_one_cluster(column: Array, clusters: Array) -> bool:
    """Say whether a column is constant outside some one cluster."""
    for row in (0, int(np.argmax(clusters != clusters[0]))):  # one of these two lies outside it
        others = clusters[column != column[row]]
        if len(others) and others.min() == others.max():
            return True
    return False
