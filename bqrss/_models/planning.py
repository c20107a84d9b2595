"""From the shape of the data to the steps of a built-in model."""

from __future__ import annotations

from dataclasses import replace

from .._design import shape
from .._design.design import Design, Matrix
from .._design.shape import FEW, PLENTY
from .._posterior.plan import Plan
from .._shared.errors import InputError
from .options import LLLS, MOST_DENSE


def settled_by_shape(model: LLLS, design: Design, safeguards: bool) -> tuple[LLLS, dict[str, str]]:
    """Settle the prior and the discrepancy; return the reasons for leaving the paper's too."""
    rows, columns = design.dependence.rows, len(design.matrix.names)
    checked = shape.checked(rows, columns) > 0
    if model.discrepancy == "linear" and not checked:
        raise InputError(
            f"discrepancy='linear' needs {FEW} rows for each of the {columns} columns; got "
            f"{rows:.0f}. Use discrepancy='none'."
        )
    if model.prior == "pooled" and model.chains == 1:
        raise InputError("prior='pooled' needs 2 chains; got 1. Use prior='horseshoe'.")
    reasons = {}
    if model.prior == "auto" and safeguards:
        reasons["prior"] = "the paper's prior hardly shrinks useless columns"
        model = replace(model, prior="pooled" if model.chains > 1 else "horseshoe")
    if model.discrepancy == "auto" and safeguards and checked:
        reasons["discrepancy"] = "the shape of the distribution may change with the covariates"
        model = replace(model, discrepancy="linear")
    paper = {"prior": "cauchy", "discrepancy": "none"}
    left = {name: value for name, value in paper.items() if getattr(model, name) == "auto"}
    return replace(model, **left), reasons  # type: ignore[arg-type]


def of_llls(model: LLLS, design: Design, location: Matrix, scale: Matrix, safeguards: bool) -> Plan:
    """Return the steps of a model whose prior and discrepancy are settled."""
    rows, columns = design.dependence.rows, len(design.matrix.names)
    p, q = len(location.names), len(scale.names)
    plenty = rows >= PLENTY * max(p, q)
    wide = _suits_wide(model, max(p, q), safeguards) and (not plenty or max(p, q) > MOST_DENSE)
    crowded = rows < FEW * (p + q)
    location_freedom = shape.location_freedom(rows, p)
    scale_freedom = shape.scale_freedom(rows, q) if q > 1 else 1.0
    limited = {"location": location_freedom < 1, "scale": scale_freedom < 1}
    sparse = {
        "cauchy": (),
        "horseshoe": ("location", "scale"),
        "pooled": tuple(part for part in limited if limited[part]),
    }
    # The paper's prior keeps the paper's projection, unless that would shrink a focus.
    own_line = model.prior != "cauchy" or (bool(model.focus) and rows < FEW * columns)
    straight = own_line and rows < PLENTY * columns
    checked = shape.checked(rows, columns)
    # A strict horseshoe holds few columns, and so is quick. It may be strict as far as the weak
    # prior carries the small effects, and must meet the dense sampler's where the rows are plenty.
    carried = location_freedom if model.prior == "pooled" else 0.0
    return Plan(
        wide=wide,
        crowded=crowded,
        untested=safeguards and crowded and not wide and "auto" in (model.link, model.errors),
        location_freedom=location_freedom,
        scale_freedom=scale_freedom,
        location_strictness=carried * (1 - shape.plenty(rows, p)),
        scale_strictness=1 - shape.plenty(rows, q),
        stepped=model.prior == "pooled" and (wide or not plenty),
        sparse=sparse[model.prior],
        straight=straight,
        plenty=shape.plenty(rows, columns),
        checked=checked,
        recalibrated=min(2 * (1 - shape.plenty(rows, columns)), 1.0) * (straight and safeguards),
        copies=design.dependence.copies,
    )


def of_laplace(design: Design) -> Plan:
    """Return the plan of the asymmetric Laplace model, which has one scale for all rows."""
    dependence, coefficients = design.dependence, len(design.matrix.names) + 1
    return Plan(crowded=dependence.rows < FEW * coefficients, copies=dependence.copies)


def _suits_wide(model: LLLS, columns: int, safeguards: bool) -> bool:
    """Say whether the wide sampler can serve a model. It reaches the linear link with its law."""
    flexible = model.errors == "flexible" or (model.errors == "auto" and safeguards)
    suits = model.prior != "cauchy" and model.moves is None and (flexible or model.link != "linear")
    if columns > MOST_DENSE and not suits:
        raise InputError(
            f"With {columns:,} columns, over {MOST_DENSE:,}, LL-LS needs the horseshoe, its own "
            "move, and the log link or flexible errors. Leave prior=, link=, moves= and "
            "safeguards= out."
        )
    return suits
