"""An LL-LS model with its columns and its plan, ready to be sampled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._design.design import Design, Extras
from .._design.groups import Factor
from .._posterior.plan import Plan
from .._shared.errors import InputError, listing
from . import planning, safeguards
from .focus import Guarded
from .options import LLLS, Request, focus_of


@dataclass(frozen=True)
class Job:
    """What the chains and the later steps work from.

    Attributes
    ----------
    model, departures : LLLS, dict
        With each "auto" settled as soon as it can be, and why those are not the paper's choices.
    """

    model: LLLS
    departures: dict[str, str]
    plan: Plan
    design: Design
    request: Request
    location: Guarded
    scale: Guarded
    scale_groups: Sequence[Factor]
    focus: frozenset[str]

    @classmethod
    def of(cls, model: LLLS, design: Design, extras: Extras, request: Request) -> Job:
        """Choose the columns of the location and of the scale, the plan, and any guards."""
        location, scale = (
            extras.matrices.get(role, design.matrix) for role in ("location", "scale")
        )
        focus = frozenset(np.array(design.matrix.names, object)[focus_of(model, design.matrix)])
        if lacking := sorted(focus - set(location.names)):
            raise InputError(f"location= must have the focus terms, and lacks {listing(lacking)}.")
        focus_of(model, location)  # its own controls must not determine the focus either
        model, departures = planning.settled_by_shape(model, design, request.safeguards)
        plan = planning.of_llls(model, design, location, scale, request.safeguards)
        rng = np.random.default_rng([request.seed, 2])
        of_location = of_scale = Guarded.of(location, focus, design, plan.location_freedom, rng)
        if scale is not location:
            of_scale = Guarded.of(scale, focus, design, plan.scale_freedom, rng)
        columns = of_location, of_scale, extras.scale_groups, focus
        return cls(model, departures, plan, design, request, *columns)

    def rejecting(self, rejected: dict[str, str]) -> Job:
        """Settle the errors and the link, given why any of the paper's are rejected."""
        model = safeguards.settle(self.model, rejected)
        return replace(self, model=model, departures=rejected | self.departures)
