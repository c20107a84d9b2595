"""Marginal and population effects as a table to publish, and as a plot."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._questions import wald
from .._questions.marginal import ABSORBED, MEASURES, Answer
from .._shared.errors import UnavailableError, listing, warn
from . import canvas
from .labels import baselines, joined, labels, not_shown, picked
from .numbers import percent
from .options import TableOptions, table_options
from .population_methods import Wording
from .prose import Prose
from .side_by_side import AFTER_SELECTION, TableColumns, build
from .table import Table

_Effects = TypeVar("_Effects", bound="MarginalEffects")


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
    effects, reasons, doubts = answer.table, answer.reasons, answer.doubts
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


class _Context(NamedTuple):
    """What a table of effects needs of the fit."""

    title: str
    columns: TableColumns
    legend: list[str]
    alpha: float
    pvalues: pd.Series
    against_stars: str


class MarginalEffects(pd.DataFrame):
    """A DataFrame of effects, which can also be written as the other tables are."""

    _metadata: ClassVar[list[str]] = ["_context"]

    @classmethod
    def _of(
        cls: type[_Effects],
        answer: Answer,
        res: Fit,
        alpha: float,
        title: str,
        meaning: str,
        *,
        of_subset: bool,
    ) -> _Effects:
        """Wrap an answer, and give its warnings. `of_subset` if it has the subset's faults."""
        effects, reasons, doubts = answer.table, answer.reasons, answer.doubts
        legend = [meaning, warn_of(answer).strip()]
        if effects["coef"][(reasons == "") & ~effects["tau"].isin(res.withheld)].isna().any():
            which = "Any other" if any(reasons) else "A"
            legend.append(
                f"{which} dash marks an effect left out of the subset, not an estimate of 0."
            )
        against_stars = ""
        if of_subset and res.searched:
            legend.append(AFTER_SELECTION)
            against_stars = "the same data selected these terms"
        elif of_subset and res.is_left_shrunk:
            against_stars = "this subset's estimates come from the shrunk line"
        found, columns = cls(effects), TableColumns.of({"": res})
        t = ((effects["coef"] - answer.pulls) / effects["sd"]).to_numpy()
        found._context = _Context(
            f"{title} of {res.design.response.name}",
            columns._replace(remarks=[*doubts, *columns.remarks]),
            [*filter(None, legend), *baselines({"": res.design}, effects["name"], None)],
            alpha,
            pd.Series(wald.pvalues(res, t, answer.shares), effects.index),
            against_stars,
        )
        return found

    @table_options("show", "rename", "readable", "keep", "drop", "stars", "rows", "notes")
    def table(self, digits: int = 3, *, stats: Any = False, **options: Any) -> Table:
        """Return the effects side by side, with a column for each level.

        Parameters
        ----------
        digits, stats
            As in `TableOptions`. ``stats=True`` gives the fixed effects and the numbers of rows
            and clusters.
        **options
            The others but `alpha`, `hpd`, `vi` and `prsquared`, with variables for terms.

        Returns
        -------
        Table
        """
        context = self._context
        if isinstance(stats, bool | np.bool_) and stats:
            stats = ("effects", "nobs", "clusters")
        chosen = TableOptions(alpha=context.alpha, digits=digits, stats=stats, **options)
        if chosen.thresholds and context.against_stars:
            raise UnavailableError(
                f"Stars would be wrong here, since {context.against_stars}. Take the "
                "effects from res.full."
            )
        tidy = pd.DataFrame(self).assign(
            fit="",
            term=self["name"].str.replace(r"\[.*\]$", "", regex=True),
            detail=_labels(self),
            place=self.groupby("tau").cumcount(),
            selected=self["coef"].notna(),
            shifted=False,
            pvalue=context.pvalues,
        )
        label = labels([], tidy, chosen.rename, chosen.readable)
        names, rows = picked(tidy, chosen.keep, chosen.drop), []
        for name in names:
            for _, own in tidy[tidy["name"] == name].groupby("place"):
                detail = own["detail"].iloc[0]
                rows.append((joined(label[name], ", ", detail) if detail else label[name], own))
        legend = [*context.legend, *not_shown(tidy, names)]
        return Table(build(context.title, context.columns, rows, legend, [], chosen))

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


class PopulationEffects(MarginalEffects):
    """Effects on a population's quantiles, or the parts of a gap, which have their own method."""

    _metadata: ClassVar[list[str]] = ["_context", "_methods"]

    @classmethod
    def _worded(cls, answer: Answer, res: Fit, alpha: float, wording: Wording) -> PopulationEffects:
        found = cls._of(answer, res, alpha, wording.title, wording.meaning, of_subset=False)
        columns = found._context.columns._replace(bayesian=False)
        found._context, found._methods = found._context._replace(columns=columns), wording.methods
        return found

    def methods(self) -> Prose:
        """Return a paragraph for a paper, to follow that of the fit, with its references.

        Returns
        -------
        Prose
            Print it, or use `as_text`, `as_latex`, `as_markdown` or `as_html`.
        """
        return self._methods


def plot(
    effects: pd.DataFrame, withheld: Collection[float], measure: str, alpha: float, ax: Any
) -> Any:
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
            canvas.bars(axis, taus, rows["lower"], rows["upper"], color=colour, lw=1)
            label = canvas.plain(group) or f"Estimate and {percent(alpha)} interval"
            coef = canvas.if_bounded(rows["coef"], rows["upper"])
            axis.plot(taus, coef, "o-", ms=3.5, color=colour, label=label)
        absent = effects["coef"].isna() & ~effects["tau"].isin(withheld)
        if len(out := effects.loc[(effects["name"] == name) & absent, "tau"]):
            edge = axis.get_xaxis_transform()
            axis.margins(y=0.15)  # so that the marks stand clear of the line at 0
            axis.plot(out, np.full(len(out), 0.03), "kx", ms=4, transform=edge, label="Left out")
        axis.set(xlim=(-0.03, 1.03), xlabel=r"$\tau$")
        axis.set_title(canvas.plain(name, 30), fontsize="medium")
    axes[0].set_ylabel(canvas.plain(measure, 30))
    canvas.shared_legend(figure, axes, ax is None)
    return figure
