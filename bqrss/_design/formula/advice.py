"""What to tell a user whose formula fails, or does not mean what it seems to."""

from __future__ import annotations

import re
from collections.abc import Collection

from ..._shared.errors import listing, nearest, warn
from . import syntax
from .curves import SURFACE

_NUMPY = ("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "floor", "sign", "sin", "cos")
_FROM_R = {
    **{name: f"np.{name}(x)" for name in _NUMPY},
    **dict.fromkeys(["factor", "as.factor", "ordered", "as.character"], "C(k)"),
    **dict.fromkeys(["as.numeric", "as.integer"], "I(1.0 * x)"),
    **dict.fromkeys(["rcs", "qss", "pb", "lo", "pspline"], "s(x)"),
    **dict.fromkeys(["te", "ti", "t2"], SURFACE),
    "ns": "cr(x, df=3, constraints='center'), a natural spline with the same degrees of freedom",
    "offset": "the offset as a part of the response: I(y - z) ~ x",
    "relevel": "C(g, Treatment('b'))",
    "interaction": "a:b",
    "ifelse": "np.where(x > 0, a, b), or for text C(np.where(x > 0, 'a', 'b'))",
    "cut": "pd.cut(x, [0, 10, 20])",
    "pmax": "np.maximum(a, b)",
    "pmin": "np.minimum(a, b)",
    "is.na": "x.isna()",
    "mean": "x.mean(), or center(x) for x less its mean",
    "diff": "x.diff()",
    "l": "lag(x, 1)",
    "lead": "lag(x, -1)",
    "c": "a list, such as [1, 2]",
    "poly": "x + I(x**2), or use engine='formulaic'",
    "cluster": "the argument cluster='g', outside the formula",
}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "NA": "np.nan", "Inf": "np.inf", "pi": "np.pi"}


def _undefined(text: str, known: Collection[str], defined: Collection[str]) -> str:
    for name in re.findall(r"(?<![\w.])([a-z]+\.[a-z]+)\s*\(", text):
        if name in _FROM_R:
            return f"{name}() is R's. Here, write {_FROM_R[name]}."
    for use in syntax.uses(text, set(known)):
        if use.called and use.name not in defined and use.name in _FROM_R:
            return f"{use.name}() is R's. Here, write {_FROM_R[use.name]}."
        if use.called and use.name not in defined:
            return (
                f"The formula calls {use.name}(), which is not defined here. Define or import it "
                "first; NumPy's functions are written np.log(x)."
            )
        if use.name not in known and use.name not in defined:
            if use.name in _CONSTANTS:
                return f"{use.name} is R's. Here, write {_CONSTANTS[use.name]}."
            return f"The data have no column {use.name!r}. {nearest(use.name, known)}"
    return ""


def diagnose(text: str, error: Exception, known: list[str], defined: Collection[str]) -> str:
    """Return the cause of an engine's error and its remedy, given the names that are defined."""
    awkward = [name for name in known if not name.isidentifier() and name in text]
    if unquoted := [
        name for name in awkward if name not in {use.name for use in syntax.uses(text, ())}
    ]:
        return (
            f"The formula cannot read the column {unquoted[0]!r} as it stands. Write it in "
            f"backticks, `{unquoted[0]}`, or as Q({unquoted[0]!r})."
        )
    splines = any(use.name == "bs" for use in syntax.uses(text, ()))
    if splines and re.search("bound|outermost knots", str(error)):
        return (
            f"A bs() spline in {text!r} got a value outside the range of the fit. Drop such rows, "
            "or refit with cr(), or with wider lower_bound= and upper_bound=."
        )
    unknown = isinstance(error, NameError | KeyError) or re.search(r"\b(as|is)\.[a-z]+\(", text)
    if unknown and (found := _undefined(text, known, defined)):
        return found
    if "^" in text and re.search(r"xor|\^", str(error)):
        return f"In {text!r}, ^ is R's. Here a power is **, as in I(x**2) or (a + b)**2."
    if re.search(r"string multiply|ufunc 'multiply'.*<U", str(error)):
        return f"In {text!r}, a term gives text. Put it inside C(): C(np.where(x > 0, 'a', 'b'))."
    if "%in%" in text:
        return f"In {text!r}, %in% is R's. Here, write g.isin(['a', 'b']), or a/b for nesting."
    cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().splitlines() or [repr(error)]
    return (
        f"The formula part {text!r} could not be evaluated: {cause[0].rstrip('.')}. The columns "
        f"are {listing(dict.fromkeys(known))}. Python expressions go inside I(), and can also be "
        "made a column first."
    )


def warn_of_powers(text: str) -> None:
    """Warn of x**2, which crosses x with itself and so is just x."""
    for power in syntax.expand(text).powers:
        if power.terms == 1 and power.exponent > 1:
            warn(
                f"In a formula, {power.base}**{power.exponent} and {power.base}^{power.exponent} "
                f"mean just {power.base}. For the power, write I({power.base}**{power.exponent})."
            )
