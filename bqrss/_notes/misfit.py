"""The likely reason why imported draws miss the data, from the pattern of the misfit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._analysis.fit import Fit
from .._design.response.observed import Response
from .._shared.numeric import Array

_LINKS: dict[str, Callable[[Array], Array]] = {
    "a log link, or a log response": np.exp,
    "an inverse link": lambda eta: 1 / eta,
    "a square-root link": np.square,
    "a logit link": lambda eta: 1 / (1 + np.exp(-eta)),
}
_SCALES: dict[str, tuple[Callable[[float], float], str]] = {
    "a precision, as JAGS and BUGS write": (lambda s: s**-0.5, "1 / sqrt of it"),
    "a variance": (lambda s: s**0.5, "its square root"),
}
_OTHERWISE = "Check that the draws belong to these rows and columns, or try loss='density'."


def _size(values: Array) -> float:
    """Return a robust root mean square."""
    return 1.48 * float(np.median(np.abs(np.nan_to_num(values, nan=np.inf))))


def _link(response: Response, rows: Array, location: Array) -> str:
    def misfit(fitted: Array) -> float:
        return _size(response.residuals(fitted, rows))

    with np.errstate(all="ignore"):
        sizes = {name: misfit(inverse(location)) for name, inverse in _LINKS.items()}
    best = min(sizes, key=sizes.__getitem__)
    if sizes[best] < min(0.5 * misfit(location), 1.2 * misfit(response.quantile(0.5))):
        return (
            f"The draws fit much better as those of a model with {best}. Pass each row's values on "
            "the scale of the response, or transform the response."
        )
    return ""


def _spread(residual: Array, scale: float, width: float) -> str:
    """Compare the residuals with the draws' scale, whose errors have this robust sd."""
    shift, spread = np.median(residual), _size(residual - np.median(residual)) / width
    if abs(shift) > max(scale * width, 0.5 * spread * width):
        return (
            f"The responses lie about {shift:.3g} from the draws' location, which suggests an "
            "offset that the draws leave out. Add it to the location, or take it from the response."
        )
    off = abs(np.log(spread / scale))
    for name, (convert, remedy) in _SCALES.items():
        if abs(np.log(spread / convert(scale))) < min(0.25, off / 2):
            return f"The scale looks like {name}, where an sd is wanted. Pass {remedy}."
    if spread > 1.3 * scale:
        return (
            f"The residuals spread {spread / scale:.2g} times as widely as the draws' scale, which "
            "suggests group terms or an offset that the location leaves out. The rows may also be "
            "in another order."
        )
    return ""


def cause(res: Fit) -> str:
    """Return advice for imported draws that fail the calibration."""
    posterior, response = res.posterior, res.design.response
    rows, tau = response.even_rows(400), min(res.taus, key=lambda each: abs(each - 0.5))
    location = posterior.quantiles(0.5 if posterior.has_scale else tau, rows).mean(axis=0)
    residual = response.residuals(location, rows)
    if found := _link(response, rows, location):
        return found
    if posterior.origin.grouped:
        return (
            "The draws have group terms that the coefficients leave out, so their quantiles are a "
            "typical group's. Pass each row's location with its group's effect."
        )
    if posterior.has_scale:
        source = posterior.location_scale()
        width = float(source.noise.ppf(0.75).mean() - source.noise.ppf(0.25).mean()) / 1.35
        scale = float(np.median(source.scale.block(rows).mean(axis=0)))
        if _size(residual - np.median(residual)) > 0:
            return _spread(residual, scale, width) or _OTHERWISE
    elif abs(np.mean(residual)) < 0.5 * np.std(residual) and abs(tau - 0.5) > 0.1:
        return (
            "The draws look like a mean, not a quantile. For brms's asym_laplace, write "
            "posterior_linpred(fit), since posterior_epred(fit) is the mean."
        )
    return _OTHERWISE
