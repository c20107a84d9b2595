"""What the shape of a fit's data allowed, and apart from that what its chains then needed."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Plan:
    """The steps of a built-in model, in their order. Steps and notes read them.

    `_models/planning.py` decides them before any sampling, and gives the reason for each.

    Attributes
    ----------
    rows : float
        How many independent and distinct rows the data are worth. The rules count these.
    repetition : float
        By how much the weights were divided, since some rows repeat others.
    wide : bool
        Whether the sampler holds only the columns that are in use.
    scale_strictness : float
        How readily its horseshoe sets a small slope of the scale to 0, from 0 to 1.
    crowded : bool
        Whether the rows are too few to trust a posterior mode.
    untested : bool
        Whether the paper's errors and link were therefore kept without a test.
    shortcuts : bool
        Whether the shortcuts for many rows were tried. `Origin` names those that passed.
    stepped : bool
        Whether the weak prior's draws come from a scoring step, and not from chains of their own.
    location_shrinkage_factor, scale_shrinkage_factor : float
        The share of a lone slope that the weak prior leaves it, in each part of the model.
    sparse : tuple of str
        Those of "location" and "scale" whose intervals assume that few columns matter.
    unshrunk : float
        The share of the draws behind the predictions and the subsets that lack the horseshoe.
    debiased : bool
        Whether the estimates of all terms have draws of their own, whose shrinkage is undone.
    linear_quantiles : bool
        Whether each draw's quantiles are made linear in the design's columns.
    adequacy : float
        How near the rows are to plenty for the design's columns, from 0 to 1. So far, least squares
        fits a column from outside the design, and a line in a mass of ties is trusted outright.
    discrepancy : bool
        Whether the check-loss lines on all columns correct the shape, and bound the draws.
    check_loss_weight : float
        The weight of those lines, there and in a survey design's noise.
    surveyed : bool
        Whether there is such noise to add. The scoring step adds what those lines do not.
    refutes : bool
        Whether a subset's check loss may strike it from the family.
    """

    rows: float
    repetition: float = 1.0
    wide: bool = False
    scale_strictness: float = 0.0
    crowded: bool = False
    untested: bool = False
    shortcuts: bool = False
    stepped: bool = False
    location_shrinkage_factor: float = 1.0
    scale_shrinkage_factor: float = 1.0
    sparse: tuple[str, ...] = ()
    unshrunk: float = 1.0
    debiased: bool = False
    linear_quantiles: bool = False
    adequacy: float = 1.0
    discrepancy: bool = False
    check_loss_weight: float = 1.0
    surveyed: bool = False
    refutes: bool = False


@dataclass(frozen=True)
class Concessions:
    """What a model had to give up for its chains to converge.

    Attributes
    ----------
    power : float
        The power to which the likelihood was raised, if the chains kept to different columns.
    capped : tuple of str
        Those of "location" and "scale" whose draws pressed on the most columns that they may hold.
    simplified : tuple of str
        The options that took their simpler values.
    """

    power: float = 1.0
    capped: tuple[str, ...] = ()
    simplified: tuple[str, ...] = ()
