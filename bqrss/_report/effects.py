"""Marginal and population effects as a table to publish, and as a plot."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._questions.marginal import ABSORBED, MEASURES, Answer
from .._questions.view import View
from .._shared.arguments import MOST_DIGITS, count
from .._shared.errors import listing, warn
from . import canvas, describe
from .numbers import LEFT_OUT, Numeric, formatter, percent
from .table import Table


def _labels(effects: pd.DataFrame) -> list[str]:
    """Return what tells each row from the others of its level and name."""
    names = [name for name in effects if name not in ("tau", "name", *MEASURES)]
    values = zip(*(effects[name] for name in names), strict=True)
    texts = [
        ", ".join(
            f"{n} = {v:g}" if isinstance(v, float) else f"{n} = {v}"
            for n, v in zip(names, row, strict=True)
        )
        for row in values
    ]
    return texts or [""] * len(effects)


def warn_of(answer: Answer) -> str:
    """Give an answer's warnings. Return those of the effects that cannot be had, for a legend."""
    effects, reasons, doubts = answer
    texts = list(dict.fromkeys(reason for reason in reasons if reason not in ("", ABSORBED)))
    if len(absorbed := effects["name"][reasons == ABSORBED].unique()):
        texts.append(
            f"The fixed effects absorb {listing(absorbed, 30)}, so the data say nothing of those "
            "effects. An interaction with such a variable is still estimated: take the "
            "other variable's marginal effect by= it."
        )
    for text in texts + doubts:
        warn(text)
    return "".join(f" {text}" for text in texts)


class MarginalEffects(pd.DataFrame):
    """A DataFrame of effects, which can also be written as the other tables are."""

    _metadata: ClassVar[list[str]] = ["_title", "_notes", "_levels"]

    @classmethod
    def _of(
        cls, answer: Answer, res: View, alpha: float, title: str, meaning: str, *, selected: bool
    ) -> MarginalEffects:
        """Wrap an answer, and give its warnings. `selected` is whether a search chose its terms."""
        effects, reasons, doubts = answer
        legend = f"Posterior means. {percent(alpha)} equal-tailed credible intervals in brackets."
        legend += f" {meaning}" if meaning else ""
        legend += warn_of(answer)
        if effects["coef"][reasons == ""].isna().any():
            which = "Any other" if any(reasons) else "A"
            legend += f" {which} dash marks an effect left out of the subset, not an estimate of 0."
        if selected:
            legend += " The uncertainty shown does not allow for the selection."
        found = cls(effects)
        found._title = f"{title} of {res.design.response.name}"
        found._notes = [legend, *doubts, *describe.remarks(res)]
        found._levels = {tau: describe.level(res, tau) for tau in res.taus}
        return found

    def table(self, digits: int = 3) -> Table:
        """Return the effects side by side, with a column for each level.

        Parameters
        ----------
        digits : int, default 3
            Decimals, as in `BayesQuantRegResults.table`.

        Returns
        -------
        Table
        """
        blocks, taus = [], self["tau"].unique()
        plain = pd.DataFrame(self).assign(label=_labels(self))
        for place in range(len(self) // len(taus)):
            rows = plain.iloc[place :: len(self) // len(taus)]
            number = formatter(
                rows["coef"].to_numpy(),
                rows["sd"].to_numpy(),
                count("digits", digits, 0, MOST_DIGITS),
            )
            coef, below = [", ".join(filter(None, rows[["name", "label"]].iloc[0]))], [""]
            for value, _, lower, upper in rows[MEASURES].to_numpy():
                coef.append(LEFT_OUT if np.isnan(value) else Numeric(number(value)))
                below.append(
                    "" if np.isnan(value) else Numeric(f"[{number(lower)}, {number(upper)}]")
                )
            blocks.append([coef, below] if any(below) else [coef])
        return Table(
            ["", *(Numeric(self._levels.get(tau, f"tau = {tau:g}")) for tau in taus)],
            blocks,
            self._title,
            self._notes,
        )

    def as_text(self) -> str:
        """Return `table` as plain text."""
        return self.table().as_text()

    def as_html(self) -> str:
        """Return `table` as HTML."""
        return self.table().as_html()

    def as_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """Return `table` as LaTeX, with the arguments of `Table.as_latex`."""
        return self.table().as_latex(caption=caption, label=label)

    def as_markdown(self) -> str:
        """Return `table` as Markdown."""
        return self.table().as_markdown()

    def as_csv(self) -> str:
        """Return `table` as CSV. For unrounded numbers, use ``to_csv``."""
        return self.table().as_csv()


def plot(effects: pd.DataFrame, measure: str, alpha: float, ax: Any) -> Any:
    """Draw a panel for each name, with a line and its intervals for each group."""
    effects = effects.assign(label=_labels(effects))
    names, groups = effects["name"].unique(), list(effects["label"].unique())
    figure, axes = canvas.panels(len(names), ax, (5.0, 3.6) if len(names) == 1 else (3.2, 2.6))
    for name, axis in zip(names, axes, strict=True):
        axis.axhline(0, color="0.6", lw=0.6)
        for k, group in enumerate(groups):
            rows = effects[(effects["name"] == name) & (effects["label"] == group)].sort_values(
                "tau"
            )
            taus, colour = rows["tau"] + 0.008 * (k - (len(groups) - 1) / 2), f"C{k}"  # bars apart
            axis.fill_between(taus, rows["lower"], rows["upper"], color=colour, alpha=0.12, lw=0)
            axis.vlines(taus, rows["lower"], rows["upper"], color=colour, lw=1)
            label = canvas.plain(group) or f"Mean and {percent(alpha)} interval"
            axis.plot(taus, rows["coef"], "o-", ms=3.5, color=colour, label=label)
        if len(out := effects.loc[(effects["name"] == name) & effects["coef"].isna(), "tau"]):
            edge = axis.get_xaxis_transform()
            axis.margins(y=0.15)  # so that the marks stand clear of the line at 0
            axis.plot(out, np.full(len(out), 0.03), "kx", ms=4, transform=edge, label="Left out")
        axis.set(xlim=(-0.03, 1.03), xlabel=r"$\tau$")
        axis.set_title(canvas.plain(name, 30), fontsize="medium")
    axes[0].set_ylabel(canvas.plain(measure, 30))
    canvas.shared_legend(figure, axes, ax is None)
    return figure
