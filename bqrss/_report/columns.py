"""Side-by-side tables: a column for each level, of one fit or of several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from .._arguments import choice, count, flag
from .._design.design import spelling
from .._errors import InputError, InputTypeError, nearest
from .._results.estimates import Estimates
from .._results.notes import notes
from .numbers import LEFT_OUT, Numeric, formatter, percent
from .table import Table


def labels(tidy: pd.DataFrame, rename: Any) -> dict[str, str]:
    """Return the label of each design column, given new names for columns or for terms."""
    terms = dict(zip(tidy["name"], tidy["term"], strict=True))
    if rename is None:
        return {name: name for name in terms}
    if not isinstance(rename, Mapping):
        raise InputTypeError(f"rename must be a dict from old names to new; got {rename!r}.")
    for old in rename:
        if old not in terms and old not in terms.values():
            raise InputError(
                f"rename has {old!r}, which is not in the model. {nearest(str(old), terms)}"
            )

    def label(name: str, term: str) -> str:
        if name in rename or term not in rename:
            return str(rename.get(name, name))
        if list(terms.values()).count(term) == 1:
            return str(rename[term])
        return str(rename[term]) + (
            name.removeprefix(term) if name.startswith(term) else f" ({name})"
        )

    return {name: label(name, term) for name, term in terms.items()}


def side_by_side(
    fits: Mapping[str, Estimates],
    taus: Sequence[float] | None,
    *,
    digits: int,
    alpha: float,
    hpd: bool,
    show: str,
    vi: bool,
    rename: Any,
) -> Table:
    """Return the table of these fits, at the given levels or at all of theirs."""
    count("digits", digits, 0)
    choice("show", show, ("interval", "sd", "none"))
    keys = [(name, res._level(tau)) for name, res in fits.items() for tau in taus or res.taus]
    tidy = pd.concat({name: res.tidy(alpha, hpd=hpd) for name, res in fits.items()}, names=["fit"])
    names, blocks = labels(tidy, rename), []
    if len(fits) > 1:  # x:g and g:x share a row
        first = {spelling(name): name for name in reversed(names)}
        shared = tidy.assign(name=[first[spelling(name)] for name in tidy["name"]])
        tidy = (
            tidy if shared.reset_index("fit").duplicated(["fit", "tau", "name"]).any() else shared
        )
    for name, rows in tidy.reset_index("fit").groupby("name", sort=False):
        found = {(row.fit, row.tau): row for row in rows.itertuples()}
        cells = [found.get(key) for key in keys]
        number = formatter(rows["coef"].to_numpy(), rows["sd"].to_numpy(), digits)
        block = [
            [
                names[name],
                *(
                    "" if c is None else Numeric(number(c.coef)) if c.selected else LEFT_OUT
                    for c in cells
                ),
            ]
        ]
        if show != "none" and any(c and c.selected for c in cells):
            pattern = "[{1}, {2}]" if show == "interval" else "({0})"
            below = [
                pattern.format(*map(number, (c.sd, c.lower, c.upper))) if c and c.selected else ""
                for c in cells
            ]
            block.append(["", *map(Numeric, below)])
        if flag("vi", vi):
            block.append(
                ["  VI", *(Numeric(f"{c.vi:.2f}") if c and c.vi == c.vi else "" for c in cells)]
            )
        blocks.append(block)

    checks = {name: res.calibration for name, res in fits.items()}
    footer = [
        [
            "Acceptable subsets",
            *(Numeric(fits[n]._decisions[tau].acceptable.sum()) for n, tau in keys),
        ],
        ["Share under line", *(Numeric(f"{checks[n].loc[tau, 'share']:.3f}") for n, tau in keys)],
        ["Rows", *(Numeric(fits[n].nobs) for n, _ in keys)],
    ]
    if any(res._design.weighted for res in fits.values()):
        totals = (Numeric(f"{fits[n]._design.weights.sum():.0f}") for n, _ in keys)
        footer.append(["Sum of weights", *totals])
    kind = f"{percent(alpha)} {'HPD' if hpd else 'equal-tailed'} credible intervals in brackets. "
    legend = (
        "Posterior means. "
        + {"interval": kind, "sd": "Posterior sds in parentheses. ", "none": ""}[show]
    )
    if not tidy["selected"].all():
        legend += "A dash marks a term left out of the subset, not an estimate of 0. "
    if show != "none" and any(res._columns is None for res in fits.values()):
        legend += "The uncertainty shown does not allow for the selection."
    several = len(fits) > 1
    said = [
        f"{n}: " * several + note.text
        for n, res in fits.items()
        for note in notes(res)
        if note.warning
    ]
    responses = ", ".join(dict.fromkeys(res._design.response for res in fits.values()))
    return Table(
        ["", *(Numeric(f"tau = {tau:g}") for _, tau in keys)],
        blocks,
        f"Quantile regression of {responses}",
        [legend.strip(), *said],
        footer,
        [name for name, _ in keys] if several else (),
    )
