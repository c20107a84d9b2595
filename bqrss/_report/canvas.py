"""Figures and axes for the plots."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._shared.errors import InputError, InputTypeError, require

TAU = r"$\tau$"


def plain(text: str, width: int = 200) -> str:
    """Return a label that matplotlib will not read as TeX, wrapped between words if it is long."""
    lines = [""]
    for part in re.split("(?<=[:_ ])", text):
        if lines[-1] and len(lines[-1] + part) > width:
            lines.append("")
        lines[-1] += part
    label = "\n".join(lines).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label  # or a legend would leave it out


def title(cell: Mapping[str, Any]) -> str:
    """Return a label for the rows in which some variables have these values."""
    shown = {k: f"{v:g}" if isinstance(v, float) else v for k, v in cell.items()}
    return plain(", ".join(f"{name} = {value}" for name, value in shown.items()), 36)


def panels(count: int, ax: Any, size: tuple[float, float] = (3.2, 2.5)) -> tuple[Any, list[Any]]:
    """Return a figure and `count` axes: the user's own, or a new grid."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if not all(hasattr(axis, "plot") for axis in axes):
            raise InputTypeError(f"ax must be matplotlib Axes; got {type(ax).__name__}.")
        if len(axes) < count:
            raise InputError(
                f"This plot has {count} panels, and ax has {len(axes)}. Pass as many axes, or name "
                "fewer columns."
            )
        return axes[0].figure, axes[:count]
    across = count if count <= 3 else min(int(np.ceil(np.sqrt(count))), 5)
    down = -(-count // across)
    figure, grid = require("matplotlib.pyplot", "plot").subplots(
        down,
        across,
        figsize=(size[0] * across, size[1] * down),
        squeeze=False,
        layout="constrained",
    )
    for spare in grid.flat[count:]:
        spare.remove()
    for axis in grid.flat[:count]:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, list(grid.flat[:count])


def single(ax: Any, size: tuple[float, float] = (6.0, 4.0)) -> tuple[Any, Any]:
    """Return a figure and one set of axes."""
    figure, axes = panels(1, ax, size)
    return figure, axes[0]


def level_colours(taus: Any) -> dict[float, Any]:
    """Return a colour for each level, in their order, that also reads in grey."""
    scale = require("matplotlib", "plot").colormaps["viridis"]
    return dict(zip(sorted(taus), scale(np.linspace(0, 0.88, len(taus))), strict=True))


def shared_legend(figure: Any, axes: list[Any], own: bool) -> None:
    """Put one legend under a figure of ours, or in the first of the user's axes."""
    entries = {
        label: handle
        for axis in axes
        for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    if own:
        across = min(len(entries), max(int(figure.get_figwidth() / 1.9), 1))
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=across, frameon=False
        )
    else:
        axes[0].legend(entries.values(), entries, frameon=False, fontsize="small")


def bars(
    axis: Any, places: Any, lower: Any, upper: Any, *, upright: bool = True, **style: Any
) -> None:
    """Draw intervals at their places. One without bounds is a dotted line across the panel."""
    places, lower, upper = (np.asarray(each, float) for each in (places, lower, upper))
    finite = np.isfinite(upper)
    (axis.vlines if upright else axis.hlines)(places[finite], lower[finite], upper[finite], **style)
    across(axis, places[np.isinf(upper)], upright=upright, **style)


def across(axis: Any, places: Any, *, upright: bool = True, **style: Any) -> None:
    """Draw the intervals that have no bounds."""
    for place in places:
        (axis.axvline if upright else axis.axhline)(place, ls=":", **style)


def if_bounded(values: Any, upper: Any) -> Any:
    """Return estimates with NaN for the unbounded ones, which would rule the axis for nothing."""
    return np.where(np.isinf(upper), np.nan, values)
