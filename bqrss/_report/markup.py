"""Labels that are LaTeX on purpose."""

from __future__ import annotations

from .._shared.errors import InputTypeError


class Latex(str):
    r"""A label that LaTeX tables take as code. Every other label is text, and is escaped.

    Parameters
    ----------
    code : str
        Such as ``r"$\beta_1$"``.
    text : str, optional
        What the other formats show; by default the code.

    Examples
    --------
    >>> Latex("$R^2$", "R2")
    'R2'
    """

    code: str

    def __new__(cls, code: str, text: str | None = None) -> Latex:
        """Make the label, whose value as a string is its text."""
        if not isinstance(code, str) or not isinstance(text, str | None):
            raise InputTypeError(f"Latex takes text, such as '$x^2$'; got {code!r} and {text!r}.")
        label = super().__new__(cls, code if text is None else text)
        label.code = code
        return label
