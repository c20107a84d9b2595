"""The file format's records, and the classes and attributes that they stand for.

The tags and the names of the fields are the format, and change only with its version. The code may
rename a class, move it or rename an attribute: this table then follows, and no file notices.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._analysis.analysis import Analysis
from .._analysis.options import Options
from .._analysis.roles import Roles
from .._checkloss.comparison import Comparison, ModelLine
from .._checkloss.correction import Correction
from .._decision.family import Decision
from .._decision.moments import Basis, Moments
from .._decision.units import Units
from .._design.design import Design
from .._design.formula.side import Side
from .._design.formula.splines import Curve
from .._design.matrix.instruments import Instruments
from .._design.matrix.terms import Matrix
from .._design.response.bounds import Bounds
from .._design.response.observed import Response
from .._design.sampling.dependence import Dependence
from .._design.sampling.groups import Factor
from .._design.sampling.lags import Panel
from .._design.sampling.periods import Calendar
from .._design.sampling.slopes import RandomSlopes
from .._design.sampling.survey import Survey
from .._instrumental.source import Structural
from .._instrumental.system import System
from .._models.options import LLLS, AsymmetricLaplace, Instrumental
from .._posterior.diagnostics import Trace
from .._posterior.effects import Effects
from .._posterior.fields import Linear, Stored
from .._posterior.joined import Joined
from .._posterior.limits import Limits
from .._posterior.noise import Normal, Scipy, Spline
from .._posterior.origin import Origin
from .._posterior.plan import Concessions, Plan
from .._posterior.posterior import FirstDraws, Posterior
from .._posterior.sources import LinearQuantiles, LocationScale, PerLevel, PointMass
from .._posterior.tangent import Tangent
from .._shared.expansion import Slopes


class Record:
    """What builds a record, and the attribute behind each of its fields in a file.

    `same` lists the fields whose attributes have their names. Each other one is field="attribute".
    """

    def __init__(self, build: Callable[..., Any], same: str = "", /, **renamed: str) -> None:
        self.build, self.attributes = build, {name: name for name in same.split()} | renamed


_CHAINS = "draws warmup chains"

RECORDS = {
    # The data
    "design": Record(
        Design,
        "response matrix index used zero_weight frame formula sides survey groups gaps remedy "
        "cautions weights_name factor_levels copies imputed own_imputer learnt_from instruments "
        "panels",
    ),
    "response": Record(Response, "name values weights", ends="bounds"),
    "ends": Record(Bounds, "lower upper"),
    "matrix": Record(
        Matrix, "x names terms factors intercept built kept relation absorbed relations curves"
    ),
    "instruments": Record(Instruments, "z names endogenous fixed"),
    "side": Record(Side, "text engine constants derived curves"),
    "panel": Record(Panel, "units time calendar as_rows periods"),
    "calendar": Record(Calendar, "kind scale known step"),
    "curve": Record(Curve, "knots heights"),
    "factor": Record(Factor, "levels codes fixed slopes"),
    "random_slopes": Record(RandomSlopes, "names blocks places weights transform values"),
    "survey": Record(
        Survey, "clusters strata names crossed chosen persistence", repeats="design_effect"
    ),
    "dependence": Record(Dependence, "weights survey idle", repeats="design_effect"),
    # The model
    "llls": Record(
        LLLS, f"{_CHAINS} scale location focus link errors prior discrepancy approximate"
    ),
    "asymmetric_laplace": Record(AsymmetricLaplace, f"{_CHAINS} prior sandwich"),
    "instrumental": Record(Instrumental, "focus"),
    "origin": Record(
        Origin,
        "label chains paired model departures advice columns plan used weights survey grouped "
        "approximations concessions",
        y="responses",
    ),
    "plan": Record(
        Plan,
        "rows wide scale_strictness crowded untested shortcuts stepped "
        "sparse unshrunk debiased discrepancy surveyed refutes",
        copies="repetition",
        location_freedom="location_shrinkage_factor",
        scale_freedom="scale_shrinkage_factor",
        straight="linear_quantiles",
        plenty="adequacy",
        checked="check_loss_weight",
    ),
    "concessions": Record(Concessions, "power capped simplified"),
    # Its draws
    "draws": Record(Posterior, "source origin trace effects selecting debiased"),
    "first_draws": Record(FirstDraws, "source counts"),
    "trace": Record(Trace, "names values chains independent sparse_chains selecting copies"),
    "effects": Record(Effects, "factor on_scale draws sd"),
    "location_scale": Record(
        LocationScale, "location scale noise correction tangent mass", straight="linear_quantiles"
    ),
    "structural": Record(Structural, "system seed"),
    "system": Record(System, "y x intercept instruments dependence"),
    "joined": Record(Joined, "sources"),
    "per_level": Record(PerLevel, "taus fields"),
    "linear": Record(Linear, "x centre slopes offset link unit"),
    "stored": Record(Stored, "name values positive link picks"),
    "normal": Record(Normal),
    "spline": Record(Spline, "knots theta"),
    "scipy": Record(Scipy, "name args keywords"),
    "tangent": Record(Tangent, "mean slope", straight="linear"),
    "point_mass": Record(PointMass, "value lowest highest rows"),
    "straight": Record(LinearQuantiles, "location scale columns"),
    # Their corrections
    "correction": Record(
        Correction,
        "lines corrects_shape dependence other unshrunk",
        checked="check_loss_weight",
        plenty="adequacy",
    ),
    "model_line": Record(ModelLine, "location scale effects noise"),
    "comparison": Record(
        Comparison,
        "x intercept y weights location scale noise mean_location mean_scale density curved seed "
        "effects tangent",
        ends="bounds",
    ),
    # The decisions
    "analysis": Record(
        Analysis,
        "design draws options loss seed basis units decisions between tails limits debiased "
        "doubts roles",
    ),
    "roles": Record(Roles, "moves stability bounded location"),
    "limits": Record(Limits, "unbounded withheld"),
    "options": Record(Options, "taus n_best eps eta select hierarchy keep loss anchor safeguards"),
    "basis": Record(Basis, "weights intercept centre spread transform columns focus copies"),
    "units": Record(Units, "names owner needs forced"),
    "slopes": Record(Slopes, "parts mix"),
    "moments": Record(Moments, "fitted offset mean rss deviations cross squares slopes"),
    "decision": Record(
        Decision,
        "moments subsets rss prob linear_prob exact anchor eps eta refuted selecting chances",
    ),
    # Only read: `migrations` gives these tags to older records whose arrays differ.
    "units_as_marks": Record(Units.from_marks, "names columns needs forced"),
    "intercepts": Record(
        lambda factor, on_scale, draws, sd: Effects(factor, on_scale, draws, sd[:, None, None]),
        "factor on_scale draws sd",
    ),
    "counted_draws": Record(
        lambda source, counts: FirstDraws(
            source,
            tuple(n or len(own) for n, own in zip(counts, source.copies or [source], strict=True)),
        ),
        "source counts",
    ),
    "shifted_slopes": Record(
        lambda parts, mix, shift, directions: (
            Slopes(parts, mix).plus(shift @ directions) if shift.size else Slopes(parts, mix)
        ),
        "parts mix shift directions",
    ),
    "linear_scale": Record(
        lambda location, scale: LinearQuantiles(location, scale, scale.x.shape[1]), "location scale"
    ),
}
