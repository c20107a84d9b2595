"""The tables of the manual, each between a line `<!-- benchmark part -->` and `<!-- end -->`."""

import re
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[2] / "docs"
END = "<!-- end -->"


def with_marker(marker):
    """Return the pages that hold a marker."""
    return [page for page in sorted(DOCS.glob("*.md")) if marker in page.read_text("utf-8")]


def write(page, marker, text):
    """Replace what stands between a marker and its end."""
    before, rest = page.read_text("utf-8").split(marker)
    after = rest.split(END, maxsplit=1)[1]
    page.write_text(f"{before}{marker}\n\n{text}\n\n{END}{after}", "utf-8")


def figure(value, digits=2):
    """Return a float as rounded text, and leave a count or a text as it is."""
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.{digits}f}"


def figures(values, digits=2):
    """Return the `figure` of each value of a series or a frame."""
    return values.map(lambda value: figure(value, digits))


def beside(ours, theirs, digits=2):
    """Return cells with our figure, and in brackets the other figure if there is one."""
    brackets = figures(theirs.reindex(ours.index), digits).map(lambda text: text and f" ({text})")
    return figures(ours, digits) + brackets


def span(values, digits=2):
    """Return the least and the greatest of some figures, as one cell."""
    least, greatest = figure(values.min(), digits), figure(values.max(), digits)
    return least if least == greatest else f"{least}–{greatest}"


def table(heading, columns):
    """Return a table whose rows stand in the order of its first column, under a `heading`."""
    rows = next(iter(columns.values())).index
    return pd.DataFrame(columns).reindex(rows).rename_axis(heading)


def markdown(frame):
    """Return a table as Markdown. Its floats get two decimals."""
    cells = frame.reset_index().map(figure).replace(re.escape("|"), r"\\|", regex=True)
    labels = frame.index.nlevels
    alignment = ["left"] * labels + ["right"] * (cells.shape[1] - labels)
    return cells.to_markdown(index=False, disable_numparse=True, colalign=alignment)
