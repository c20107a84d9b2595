"""An LL-LS model with its columns and its plan, ready to be sampled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._design.design import Design, Extras
from .._design.matrix.coding import Coding
from .._design.matrix.terms import Matrix
from .._design.sampling.groups import Factor
from .._posterior.plan import Plan
from .._shared.errors import InputError, listing
from . import planning, safeguards
from .focus import with_propensities
from .options import LLLS, SIMPLER, Request, focus_of


@dataclass(frozen=True)
class Job:
    """What the chains and the later steps work from.

    Attributes
    ----------
    model, departures : LLLS, dict
        With each "auto" settled as soon as it can be, and why those are not the paper's choices.
    coding, location, scale : Coding
        The columns that stand for the design's, and those of the model's two parts.
    focus : frozenset of str
        The names of the focus's columns among those.
    """

    model: LLLS
    departures: dict[str, str]
    plan: Plan
    design: Design
    request: Request
    coding: Coding
    location: Coding
    scale: Coding
    scale_groups: Sequence[Factor]
    focus: frozenset[str]

    @classmethod
    def of(cls, model: LLLS, design: Design, extras: Extras, request: Request) -> Job:
        """Choose the plan, and the columns of the location and of the scale."""
        matrix, marks = design.matrix, focus_of(model, design.matrix)
        names, terms = np.array(matrix.names, object), np.array(matrix.terms, object)
        if own := extras.matrices.get("location"):
            if lacking := sorted(set(names[marks]) - set(own.names)):
                raise InputError(
                    f"location= must have the focus terms, and lacks {listing(lacking)}."
                )
            if lacking := sorted(design.terms_in_every_subset - set(own.terms)):
                raise InputError(
                    f"location= lacks {listing(lacking)}. Add each term that has a random slope."
                )
            focus_of(model, own)  # its own controls must not determine the focus either
        model, departures = planning.settled_by_shape(model, design, request.safeguards)

        # The paper's prior is one on the user's columns, as is a focus on a part of a term.
        split = set(terms[marks]) & set(terms[~marks])
        whole = set(terms[marks]) - split

        def coded(given: Matrix) -> Coding:
            if model.prior == "cauchy":
                return Coding.as_given(given)
            return Coding.of(given, design.response, exempt=split)

        coding, matrices = coded(matrix), extras.matrices
        if model.scale == SIMPLER["scale"]:  # a model that fell back on it has evaluated no formula
            matrices = matrices | {"scale": Matrix.constant(design.nobs)}
        location, scale = (
            coded(matrices[role]) if role in matrices else coding for role in ("location", "scale")
        )
        focus = frozenset(names[marks]) | {
            name
            for each in (location.matrix, scale.matrix)
            for name, term in zip(each.names, each.terms, strict=True)
            if term in whole
        }
        plan = planning.of_llls(model, design, location.matrix, scale.matrix, request.safeguards)
        rng, shared = np.random.default_rng([request.seed, 2]), scale is location
        location = with_propensities(location, focus, design, plan.location_shrinkage_factor, rng)
        scale = (
            location
            if shared
            else with_propensities(scale, focus, design, plan.scale_shrinkage_factor, rng)
        )
        columns = coding, location, scale, extras.scale_groups, focus
        return cls(model, departures, plan, design, request, *columns)

    def rejecting(self, rejected: dict[str, str]) -> Job:
        """Settle the errors and the link, given why any of the paper's are rejected."""
        model = safeguards.settle(self.model, rejected)
        return replace(self, model=model, departures=rejected | self.departures)
