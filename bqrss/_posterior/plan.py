"""The one record of what the shape of a fit's data allowed, and of what was done."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Plan:
    """The steps of a built-in model. `_models/planning.py` decides them; steps and notes read them.

    Attributes
    ----------
    wide : bool
        Whether the sampler holds only the columns that are in use.
    crowded : bool
        Whether the rows are too few to trust a posterior mode.
    untested : bool
        Whether the paper's errors and link were therefore kept without a test.
    location_freedom, scale_freedom : float
        The share of a lone slope that the weak prior leaves it, in each part of the model.
    location_strictness, scale_strictness : float
        How readily the wide sampler's horseshoe sets a small slope to 0, from 0 to 1.
    stepped : bool
        Whether the weak prior's draws come from a scoring step, and not from chains of their own.
    sparse : tuple of str
        Those of "location" and "scale" whose intervals assume that few columns matter.
    straight : bool
        Whether each draw's quantiles are made linear in the design's columns.
    plenty : float
        How near the rows are to plenty for the design's columns, from 0 to 1. So far, least squares
        fits a column from outside the design, and a line in a mass of ties is trusted outright.
    checked : float
        The weight of the check-loss lines in the corrections for shape and for the design.
    recalibrated : float
        The weight of the lines on the model's own location and scale, which come before those.
    copies : float
        By how much the frequency weights were divided, since they copy rows of their own kind.
    power : float
        To which the likelihood was raised, since at 1 the chains kept to different columns.
    capped : tuple of str
        Those of "location" and "scale" whose draws pressed on the most columns that they may hold.
    """

    wide: bool = False
    crowded: bool = False
    untested: bool = False
    location_freedom: float = 1.0
    scale_freedom: float = 1.0
    location_strictness: float = 0.0
    scale_strictness: float = 0.0
    stepped: bool = False
    sparse: tuple[str, ...] = ()
    straight: bool = False
    plenty: float = 1.0
    checked: float = 1.0
    recalibrated: float = 0.0
    copies: float = 1.0
    power: float = 1.0
    capped: tuple[str, ...] = ()
