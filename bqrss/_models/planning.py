"""From the shape of the data to the steps of a built-in model: which run, and why.

What the data's values decide, the error distribution and the link, is in `safeguards`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._design import shape
from .._design.design import Design
from .._design.matrix.terms import Matrix
from .._posterior.plan import Plan
from .._shared.constants import ADEQUATE, AMPLE, FEW, MANY_ROWS
from .._shared.errors import InputError
from .options import LLLS, MOST_DENSE

_CENSORED_COST = 10  # a censored row takes about as long as so many others


def settled_by_shape(model: LLLS, design: Design, safeguards: bool) -> tuple[LLLS, dict[str, str]]:
    """Settle the prior and the discrepancy; return the reasons for leaving the paper's too."""
    rows, columns = design.dependence.rows, len(design.matrix.names)
    has_lines = shape.check_loss_weight(rows, columns) > 0
    if model.discrepancy == "linear" and not has_lines:
        raise InputError(
            f"discrepancy='linear' needs {FEW} rows for each of the {columns} columns; got "
            f"{rows:.0f}. Use discrepancy='none'."
        )
    if model.prior == "pooled" and model.chains == 1:
        raise InputError("prior='pooled' needs 2 chains; got 1. Use prior='horseshoe'.")
    reasons = {}
    if model.prior == "auto" and safeguards:
        reasons["prior"] = (
            "the paper's prior shrinks real effects a little, and useless ones too little"
        )
        model = replace(model, prior="separate")
    if model.discrepancy == "auto" and safeguards and has_lines:
        reasons["discrepancy"] = "the shape of the distribution may change with the covariates"
        model = replace(model, discrepancy="linear")
    paper = {"prior": "cauchy", "discrepancy": "none"}
    left = {name: value for name, value in paper.items() if getattr(model, name) == "auto"}
    return replace(model, **left), reasons  # type: ignore[arg-type]


def of_llls(model: LLLS, design: Design, location: Matrix, scale: Matrix, safeguards: bool) -> Plan:
    """Return the steps of a model whose prior and discrepancy are settled, each for its reason."""
    rows, columns = design.dependence.rows, len(design.matrix.names)
    p, q = len(location.names), len(scale.names)

    # Chains that hold all columns mix well only with plenty of rows, and start at a mode.
    scarce = rows < ADEQUATE * max(p, q)
    wide = _suits_wide(model, max(p, q), safeguards) and (scarce or max(p, q) > MOST_DENSE)
    crowded = rows < FEW * (p + q)
    untested = safeguards and crowded and not wide and "auto" in (model.link, model.errors)
    cost = np.where(design.response.known.seen, 1, _CENSORED_COST).sum()
    shortcuts = model.approximate and bool(cost > MANY_ROWS) and not wide

    # The weak prior is flat where the rows can carry that. With fewer it leans on the horseshoe's
    # draws, so it has no chains of its own.
    unshrunk = {"separate": shape.unshrunk(rows, p), "pooled": 0.5, "horseshoe": 0.0}
    both = model.prior in ("separate", "pooled")
    stepped = both and (wide or scarce)
    shrinkage_factor = {
        "location": shape.location_shrinkage_factor(rows, p),
        "scale": shape.scale_shrinkage_factor(rows, q) if q > 1 else 1.0,
    }
    sparse = tuple(part for part in shrinkage_factor if shrinkage_factor[part] < 1 or not both)

    # Shrinkage helps a prediction, and biases an effect. So the default's estimates undo it, which
    # assumes sparsity only where least squares runs out of rows.
    debiased = model.prior == "separate" and rows < AMPLE * max(p, q)
    if debiased:
        sizes = {"location": p, "scale": q}
        sparse = tuple(part for part in sizes if shape.exactness(design.free_rows, sizes[part]) < 1)

    # With few rows a projection gives useless columns small slopes that look certain. The paper's
    # prior keeps the paper's projection even so, unless that would shrink a focus.
    own_line = model.prior != "cauchy" or (bool(model.focus) and rows < FEW * columns)
    linear_quantiles = own_line and rows < ADEQUATE * columns

    # A line's check loss speaks for independent rows alone. It also guards against a design that
    # the fit chose, since rows that are merely sorted can pass for a series.
    discrepancy = model.discrepancy == "linear"
    refutes = discrepancy and not (design.groups or (design.survey and design.survey.asked))

    return Plan(
        rows=rows,
        repetition=design.dependence.repetition,
        wide=wide,
        scale_strictness=1 - shape.adequacy(rows, q),
        crowded=crowded,
        untested=untested,
        shortcuts=shortcuts,
        stepped=stepped,
        location_shrinkage_factor=shrinkage_factor["location"],
        scale_shrinkage_factor=shrinkage_factor["scale"],
        sparse=() if model.prior == "cauchy" else sparse,
        unshrunk=unshrunk.get(model.prior, 1.0),
        debiased=debiased,
        linear_quantiles=linear_quantiles,
        adequacy=shape.adequacy(rows, columns),
        discrepancy=discrepancy,
        check_loss_weight=shape.check_loss_weight(rows, columns),
        surveyed=design.survey is not None,
        refutes=refutes,
    )


def of_laplace(design: Design) -> Plan:
    """Return the plan of the asymmetric Laplace model, which has one scale for all rows."""
    dependence, coefficients = design.dependence, len(design.matrix.names) + 1
    crowded, surveyed = dependence.rows < FEW * coefficients, design.survey is not None
    return Plan(dependence.rows, dependence.repetition, crowded=crowded, surveyed=surveyed)


def _suits_wide(model: LLLS, columns: int, safeguards: bool) -> bool:
    """Say whether the wide sampler can serve a model. Its linear link needs flexible errors."""
    flexible = model.errors == "flexible" or (model.errors == "auto" and safeguards)
    suits = model.prior != "cauchy" and model.moves is None and (flexible or model.link != "linear")
    if columns > MOST_DENSE and not suits:
        raise InputError(
            f"With {columns:,} columns, over {MOST_DENSE:,}, LL-LS needs the horseshoe, its own "
            "move, and the log link or flexible errors. Leave prior=, link=, moves= and "
            "safeguards= out."
        )
    return suits
