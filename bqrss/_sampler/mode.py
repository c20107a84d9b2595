"""Posterior modes of the location-scale model, to choose its options and to start its chains."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .._posterior import logspline
from .._shared.constants import FLEXIBLE_FLOOR, KNEE, SPLINE_SD
from .._shared.link import soft_positive
from .._shared.numeric import Array, quantile
from .._shared.runtime import Runtime
from .density.blocked import block_gram, block_product
from .density.curvature import curvature, firm
from .density.likelihood import evaluate
from .density.target import CAUCHY, HORSESHOE, SPLINE, Likelihood, Prior, Workspace
from .problem import Problem
from .start import Start

_PILOT_ROWS = 10_000  # enough to choose the errors and the link; more would only take longer
_SPANNED = 0.95  # the share of the scale that the location's columns explain, if they span it
_STUDENT = np.array([-2.5, 2.5]), np.array([3.5, -3.5])  # knots and slopes that resemble a t(4)
_PAST = np.array([0.7, 1.4])  # how far the two knots of a censored tail lie past the others
_PAST_SDS = 2.5, 0.6  # the first lets the tail hold any share of the rows, and the second ends it


@dataclass(frozen=True)
class Mode:
    """A likelihood with its penalised maximum."""

    likelihood: Likelihood
    coef: Array
    value: float

    def predictions(self) -> tuple[Array, Array]:
        """Return the blocked rows' locations and scales."""
        lik = self.likelihood
        xi, gamma, _ = np.split(self.coef, np.cumsum([lik.x.shape[1], lik.z.shape[1]]))
        eta = gamma @ lik.z
        return xi @ lik.x, soft_positive(eta, KNEE) if lik.linear else np.exp(eta.clip(-300, 300))

    def residuals(self) -> Array:
        """Return the standardised residuals, padding included."""
        location, scale = self.predictions()
        return ((self.likelihood.y - location) / scale).ravel()

    def scores(self) -> tuple[Array, Array]:
        """Return the derivatives of the blocked rows' log likelihoods by x'xi and by z'gamma."""
        lik, (location, scale) = self.likelihood, self.predictions()
        score = e = (lik.y - location) / scale
        if lik.errors == SPLINE:
            score = logspline.score(lik.knots, self.coef[-len(lik.knots) :], e)
        return lik.w * score / scale, lik.w * (score * e - 1) * _link_slope(lik, scale)

    def information(self) -> Array:
        """Return the Fisher information under normal errors, and that of theta alone."""
        lik, scale = self.likelihood, self.predictions()[1]
        slope = _link_slope(lik, scale)
        if len(lik.stretch):
            scale = scale * np.exp(lik.stretch)
        blocks = [block_gram(lik.x, lik.w / scale**2), 2 * block_gram(lik.z, lik.w * slope**2)]
        if len(lik.added_score):
            blocks[0] += lik.added_curvature
        if lik.errors == SPLINE:
            height = self.coef[-len(lik.knots) :] @ lik.basis
            mass = lik.quadrature * np.exp(height - height.max())
            blocks.append(lik.total * np.cov(lik.basis, aweights=mass, ddof=0))
        return firm(block_diag(*blocks))


def _link_slope(lik: Likelihood, scale: Array) -> Array | float:
    """Return d log scale / d z'gamma."""
    return scale / (scale**2 + KNEE**2) if lik.linear else 1.0


def maximise(
    objective: Callable[[Array], tuple[float, Array]], at: Array, inverse: Array, tolerance: float
) -> tuple[Array, float]:
    """Return the maximum's place and value by BFGS, given a first inverse of the curvature."""
    value, grad = objective(at)
    for _ in range(200):
        step = inverse @ grad
        if not step @ grad > tolerance:
            break
        for _ in range(40):
            new_value, new_grad = objective(at + step)
            if np.isfinite(new_value) and new_value >= value + 0.1 * step @ grad:
                break
            step = step / 2
        else:
            break
        change = grad - new_grad
        if (secant := step @ change) > 1e-12:
            image = inverse @ change / secant
            along = (1 + change @ image) / secant * step - image
            inverse = inverse + (np.outer(step, along) - np.outer(image, step))
        at, value, grad = at + step, new_value, new_grad
    return at, value


def _climb(lik: Likelihood, prior: Prior, coef: Array, free: Array) -> Mode:
    """Maximise over the free coefficients, starting from the Fisher information."""
    rows, point = Workspace.of(lik), coef.copy()

    def objective(of_free: Array) -> tuple[float, Array]:
        point[free] = of_free
        _, value, grad = evaluate(lik, point, 0, rows)
        pull = (prior.precision * (point - prior.mean))[free]
        return value - 0.5 * pull @ (point - prior.mean)[free], grad[free] - pull

    information = Mode(lik, coef, 0.0).information() + np.diag(prior.precision)
    inverse = np.linalg.pinv(information[np.ix_(free, free)], hermitian=True)
    point[free], value = maximise(objective, coef[free], inverse, 1e-6)
    return Mode(lik, point, value)


def _with_knots(lik: Likelihood, knots: Array) -> Likelihood:
    nodes, weights = logspline.quadrature(knots)
    return lik._replace(
        errors=SPLINE,
        knots=knots,
        basis=logspline.basis(knots, nodes).T.copy(),
        quadrature=weights,
        nodes=nodes,
    )


def _without_shrinkage(horseshoe: Prior, problem: Problem) -> Prior:
    """Return the weak prior: fixed, wide normals for all slopes."""
    precision, shrunk = horseshoe.precision.copy(), horseshoe.shrunk
    precision[shrunk] = np.concatenate(problem.fixed_precisions())[shrunk]
    return horseshoe._replace(kind=CAUCHY, precision=precision, shrunk=shrunk[:0], split=0)


class Pilot:
    """Mode fits of one problem under each link and error distribution, on a sample of its rows."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        rows = problem.design.response.even_rows(_PILOT_ROWS)
        self._data = problem.data if len(rows) == problem.design.nobs else problem.rows(rows)
        self._ties, bounds = problem.design.response.commonest.share, self._data.bounds
        self._open = [bool(bounds and np.isinf(bounds[side]).any()) for side in (1, 2)]
        self._closed = self._data.w * (np.isfinite(bounds.upper - bounds.lower) if bounds else 1)
        # A mass of equal responses, such as zeros, would draw a free density and the scales into a
        # spike. Both are kept at least as wide as that mass is large.
        self._flexible_floor = max(FLEXIBLE_FLOOR**2 * problem.data.floor, self._ties**2)
        self._step = problem.design.response.resolution / problem.unit
        # A mode can fit as many rows exactly as it has coefficients, and shrink their scales to
        # nothing. The posterior has no mass there, and a higher floor keeps the modes away too.
        floor = max(self._data.floor, problem.location.size / problem.data.total)
        self._data = self._data._replace(floor=floor)
        self._sampled = len(rows) < problem.design.nobs
        effects = problem.design.dependence.effects(problem.design.groups)
        self._doubt = (problem.location.size + effects) / problem.data.total
        # Normal errors have this scale, which may be many orders above the typical residual.
        squares = self._data.w * (self._data.y - problem.rough @ self._data.x) ** 2
        self._root_mean_square = float(np.sqrt(squares.sum() / self._data.total + floor))
        self._modes: dict[tuple[str, str], Mode] = {}

    def mode(self, link: str, errors: str) -> Mode:
        """Return the mode under these options."""
        if (link, errors) not in self._modes:
            lik = self._data._replace(linear=link == "linear")
            size = 1.0 if errors == "flexible" else self._root_mean_square
            gamma = np.zeros(lik.z.shape[1])
            gamma[0] = size if lik.linear else np.log(size)
            coef = np.append(self.problem.rough, gamma)
            fit = self._flexible if errors == "flexible" else self._fit
            self._modes[link, errors] = fit(lik, coef)
        return self._modes[link, errors]

    def start(self, link: str, errors: str, shrinkage: str, runtime: Runtime) -> Start:
        """Return where the chains begin under these options, on all the rows."""
        mode, data = self.mode(link, errors), self.problem.data
        flexible = errors == "flexible"
        by_row = ("x", "z", "y", "w", "total", "bounds")
        lik = mode.likelihood._replace(**{name: getattr(data, name) for name in by_row})
        joint = flexible or data.bounds is not None
        prior, coef = self._prior(lik, mode.coef, flexible, shrinkage), mode.coef
        if self._sampled and not self.problem.crowded:
            coef = _climb(lik, prior, coef, np.ones(len(coef), bool)).coef
        lik = lik._replace(floor=self._flexible_floor if flexible else data.floor)

        def metric(lik: Likelihood, at: Array) -> Array:
            information = Mode(lik, at, 0.0).information()
            if self.problem.crowded or (link == "log" and not joint):
                return information
            return curvature(lik, prior, at, information, runtime)

        both = shrinkage in ("separate", "pooled")
        weak = _without_shrinkage(prior, self.problem) if both else None
        return Start(lik, prior, coef, metric(lik, coef), joint, metric, weak=weak)

    def largest_scale(self, mode: Mode) -> float:
        """Return the largest scale that a mode gives any of the rows, in the response's units."""
        data = self.problem.data
        on_all_rows = mode.likelihood._replace(x=data.x, z=data.z)
        scales = Mode(on_all_rows, mode.coef, 0.0).predictions()[1]
        return float(scales[data.w > 0].max()) * self.problem.unit

    def departure_from_normal(self, link: str) -> tuple[float, int]:
        """Return the gain of a free density on the normal fit's errors, and its degrees of freedom.

        The location and the scale stay put. With many columns they could otherwise crowd the
        residuals into a spike of the density's own making.
        """
        normal = self.mode(link, "normal")
        lik, size = normal.likelihood, len(normal.coef)
        knots = self._knots(normal) if lik.bounds else self._knots_apart(normal, 0.0)
        theta = np.tanh(knots) - np.sinh(2 * knots.clip(-2, 2)) / 2  # the normal's own slopes
        spline, coef = _with_knots(lik, knots), np.append(normal.coef, theta)
        free = _climb(spline, self._prior(spline, coef, False), coef, np.arange(len(coef)) >= size)
        values = [
            evaluate(m.likelihood, m.coef, 0, Workspace.of(lik)).log_likelihood
            for m in (free, normal)
        ]
        return values[0] - values[1], len(knots) - sum(self._open)

    def _knots(self, mode: Mode) -> Array:
        """Place knots at the quantiles of a mode's errors, too far apart to follow any ties."""
        w = self._data.w.ravel()
        step = self._step / float(quantile(mode.predictions()[1].ravel(), w, 0.5))
        return self._knots_apart(mode, logspline.least_gap(step, self._ties, self._doubt))

    def _knots_apart(self, mode: Mode, gap: float) -> Array:
        """Place them among the errors that have two ends, and two more on a side that is open."""
        knots = logspline.place_knots(mode.residuals(), self._closed.ravel(), gap)
        below = np.minimum(knots[0] - _PAST[::-1], [_STUDENT[0][0], np.inf])
        above = np.maximum(knots[-1] + _PAST, [-np.inf, _STUDENT[0][1]])
        return np.concatenate([below[: 2 * self._open[0]], knots, above[: 2 * self._open[1]]])

    def _error_prior(self, knots: Array) -> tuple[Array, Array]:
        """Return the prior means and sds of theta. A censored tail turns into Student's."""
        mean, sd = np.zeros(len(knots)), np.full(len(knots), SPLINE_SD)
        for outer, is_open in zip(([1, 0], [-2, -1]), self._open, strict=True):
            if is_open and len(knots) > 2:
                mean[outer], sd[outer] = np.interp(knots[outer], *_STUDENT), _PAST_SDS
        return mean, sd

    def _pins(self, lik: Likelihood, coef: Array) -> dict[int, float]:
        """Return the coefficients that a free density's own shift and stretch make redundant.

        They are the two intercepts, each with the precision that holds it near the mode. Without
        an intercept, the location still shifts with the errors if its columns span the scale.
        """
        location, pins = self.problem.location, {self.problem.location.size: lik.total}
        if location.intercept:
            return {0: lik.total, **pins}
        scale = Mode(lik, coef, 0.0).predictions()[1]
        gram, moment = block_gram(lik.x, lik.w / scale**2), block_product(lik.x, lik.w / scale)
        shift = np.linalg.lstsq(gram, moment, rcond=None)[0]  # the scale's regression on x
        if shift @ moment > _SPANNED * lik.total:
            place = int((shift**2 * np.diag(gram)).argmax())
            pins[place] = lik.total / shift[place] ** 2
        return pins

    def _prior(
        self, lik: Likelihood, coef: Array, pinned: bool, shrinkage: str = "cauchy"
    ) -> Prior:
        """Return the model's prior, with starting precisions that are mild ridge penalties."""
        location, scale, spread = self.problem.location, self.problem.scale, self.problem.spread
        p, q = location.size, scale.size
        mean = np.zeros(len(coef))
        precision = np.repeat(
            [(5 * spread) ** -2, 1 + 4 * q * q / lik.total, 1.0], [p, q, len(lik.knots)]
        )
        # Columns like a year and its square need vast slopes, which a chain could not grow from 0.
        precision[:p] = np.minimum(precision[:p], (self.problem.rough**2).clip(1e-300) ** -1)
        mean[p + q :], sds = self._error_prior(lik.knots)
        precision[p + q :] = sds**-2
        mean[p] = float(lik.linear)
        free = np.append(~location.shrunk, ~scale.shrunk | np.append(False, scale.rare))
        precision[: p + q][free] = np.concatenate(self.problem.fixed_precisions())[free]
        pins = self._pins(lik, coef) if pinned else {}
        for place, value in pins.items():
            mean[place], precision[place] = coef[place], value
        slopes = [j for j in np.flatnonzero(location.shrunk) if j not in pins]
        shrunk = np.array(
            [*slopes, *(p + 1 + np.flatnonzero(scale.shrunk[1:] & ~scale.rare))], np.int64
        )
        kind, width = (CAUCHY, 5.0) if shrinkage == "cauchy" else (HORSESHOE, 1.0)
        return Prior(kind, mean, precision, shrunk, len(slopes), width * np.array([spread, 1.0]))

    def _fit(
        self, lik: Likelihood, coef: Array, *, pinned: bool = False, theta: bool = True
    ) -> Mode:
        free = np.repeat(
            [not self.problem.crowded, theta], [len(coef) - len(lik.knots), len(lik.knots)]
        )
        if pinned:
            free[list(self._pins(lik, coef))] = False
        if not free.any():
            return Mode(lik, coef, 0.0)
        return _climb(lik, self._prior(lik, coef, pinned), coef, free)

    def _flexible(self, lik: Likelihood, coef: Array) -> Mode:
        """Fit with heavy tails first, then twice with knots at the residuals' quantiles."""
        size = len(coef)
        lik = lik._replace(floor=max(lik.floor, self._flexible_floor))
        mode = self._fit(_with_knots(lik, _STUDENT[0]), np.append(coef, _STUDENT[1]), theta=False)
        for _ in range(2):
            knots = self._knots(mode)
            theta = np.interp(knots, mode.likelihood.knots, mode.coef[size:])
            mode = self._fit(
                _with_knots(lik, knots), np.append(mode.coef[:size], theta), pinned=True
            )
        return mode
