"""The data in the sampler's units, and the way back to the user's."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from .._design.design import Design
from .._design.matrix.coding import Coding
from .._design.sampling.groups import Factor, Parts
from .._posterior.effects import component_names, components
from .._posterior.fields import Linear
from .._shared.constants import (
    FLAT_SLOPE_SD,
    INTERCEPT_SD,
    LEAST_SCALE,
    PROPENSITY_SD,
    SCALE_SD,
    UNSEEN_SD,
)
from .._shared.numeric import Array, moments, quantile
from .columns import Columns
from .density.blocked import block_gram, block_product, pad
from .density.target import LAPLACE, Hidden, Likelihood


class Problem:
    """A design in standard units: y is centred, and measured in typical residuals.

    The square of `least_scale`, in those units, is added to each squared residual. No row's scale
    can then fall far below it, however many rows fit exactly. `focus` names the columns of
    interest. `first_fit` returns rough coefficients and a typical residual, for a response of sd 1.

    Attributes
    ----------
    shift, unit : float
        The response is shift + unit * y.
    spread : float
        The response's sd in those units, which sets the width of the location's prior.
    rough : array
        Location coefficients from a robust fit, to start from.
    factors : list
        Each factor that has group effects, and whether they act on the scale.
    crowded : bool
        Whether there are too few rows to trust a posterior mode.
    """

    def __init__(
        self,
        design: Design,
        location: Coding,
        scale: Coding,
        crowded: bool,
        scale_groups: Sequence[Factor] = (),
        least_scale: float = LEAST_SCALE,
        focus: Collection[str] = (),
        first_fit: Callable[[Likelihood, Array], tuple[Array, float]] | None = None,
    ) -> None:
        self._floor, self.crowded = least_scale**2, crowded
        self.factors = [(factor, False) for factor in design.groups]
        self.factors += [(factor, True) for factor in scale_groups]
        self.design, w = design, design.dependence.likelihood
        closed = design.response.known.closed
        self.location = Columns.of(
            location, w, focus, closed, intercept=location.matrix.intercept is not None
        )
        fixed = any(factor.fixed for factor in design.groups)
        if fixed:  # a slope then rests on its column's spread within groups
            sd = moments(Parts.of(design.groups, location.matrix.x, w).within, w)[1]
            self.location = replace(self.location, spread=2 * sd[self.location.places])
        self.location = self.location.with_smaller_products(design.dependence.rows)
        self._shared = scale is location and self.location.intercept and not fixed
        self.scale = self.location
        if not self._shared:
            of_scale = Columns.of(scale, w, focus, closed, intercept=True)
            self.scale = of_scale.with_smaller_products(design.dependence.rows)
        centre, sd = moments(design.response.values[:, None], w, centred=self.location.intercept)
        self.shift, self.unit = float(centre[0]), float(sd[0])
        data = self.rows(np.arange(len(w)))
        if first_fit:
            coef, typical = first_fit(data, ~self.location.shrunk)
        else:
            coef, typical = (
                _ridge(data) if self.crowded else _robust(data, bool(design.response.mass))
            )
        typical = max(typical, 1e-8)
        self.unit *= typical
        self.spread, self.rough = 1 / typical, coef / typical
        self.data = data._replace(y=data.y / typical, bounds=self._hidden(np.arange(len(w))))

    def _hidden(self, rows: Array) -> Hidden | None:
        response = self.design.response
        if response.bounds is None:
            return None
        bounds = response.bounds[rows].less(response.values[rows]).over(self.unit)
        seen = self.design.dependence.likelihood[rows] * bounds.seen
        return Hidden(pad(seen), pad(bounds.lower), pad(bounds.upper))

    def rows(self, rows: Array) -> Likelihood:
        """Return the likelihood of these rows under normal errors and the log link."""
        x = self.location.blocks(rows)
        z = x if self._shared else self.scale.blocks(rows)
        y = (self.design.response.values[rows] - self.shift) / self.unit
        w = self.design.dependence.likelihood[rows]
        return Likelihood(
            x, z, pad(y), pad(w), float(w.sum()), self._floor, bounds=self._hidden(rows)
        )

    def fixed_precisions(self) -> tuple[Array, Array]:
        """Return the prior precisions of xi and of gamma where no prior shrinks them."""
        location, scale = self.location, self.scale
        sds = np.where(location.propensities, PROPENSITY_SD, FLAT_SLOPE_SD)
        if self.design.response.bounds:  # with few events, any slope may lack a finite maximum
            sds = np.minimum(sds, PROPENSITY_SD + 10 * np.abs(self.rough) / self.spread)
        sds[location.unseen] = UNSEEN_SD
        sds[: location.intercept] = INTERCEPT_SD
        of_scale = np.where(np.append(False, scale.rare) | scale.unseen, SCALE_SD / 2, SCALE_SD)
        return (sds * self.spread) ** -2.0, of_scale**-2.0

    def split(self, coef: Array, of_errors: int) -> list[Array]:
        """Split draws into xi, gamma and that many coefficients of the errors."""
        sizes = [self.location.size, self.scale.size, of_errors]
        return np.split(coef, np.cumsum(sizes), axis=1)[:3]

    def fields(self, likelihood: Likelihood, coef: Array) -> tuple[Linear, Linear, Array]:
        """Split draws into the location, the scale and the errors' coefficients."""
        xi, gamma, theta = self.split(coef, len(likelihood.knots))
        return (
            self.location.field(xi, self.shift, self.unit, "identity"),
            self.scale.field(gamma, 0.0, self.unit, "linear" if likelihood.linear else "log"),
            theta,
        )

    @property
    def group_units(self) -> list[float]:
        """What turns each factor's effects into the user's units."""
        return [1.0 if on_scale else self.unit for _, on_scale in self.factors]

    def group_sds(self, coef: Array) -> list[Array]:
        """Return draws of each factor's `Effects.sd`, which follow the coefficients."""
        found, end = [], coef.shape[1]
        for (factor, _), unit in zip(self.factors[::-1], self.group_units[::-1], strict=True):
            q = factor.per_group
            found.append(unit * coef[:, end - q * q : end].reshape(-1, q, q))
            end -= q * q
        return found[::-1]

    @property
    def group_names(self) -> list[str]:
        """The names of the effects' sds and correlations."""
        return [
            f"{'scale' if on_scale else 'location'} {name} {factor.name}"
            for factor, on_scale in self.factors
            for name in (component_names(factor) if factor.slopes else ["sd"])
        ]

    def group_components(self, coef: Array) -> dict[str, Array]:
        """Return their draws, by those names."""
        pairs = zip(self.factors, self.group_sds(coef), strict=True)
        draws = [each for (factor, _), sd in pairs for each in components(factor, sd).T]
        return dict(zip(self.group_names, draws, strict=True))

    def report(self, likelihood: Likelihood, coef: Array) -> tuple[tuple[str, ...], Array]:
        """Return the names of the coefficients, and their draws in the user's units."""
        location, scale, theta = self.fields(likelihood, coef)
        at = f"tau={likelihood.tau:g}: " if likelihood.errors == LAPLACE else ""
        found: dict[str, Array] = {}
        for role, columns, field in (
            ("location", self.location, location),
            ("scale", self.scale, scale),
        ):
            found |= {
                f"{at}{role} {name}": each for name, each in columns.coefficients(field).items()
            }
        found |= {f"errors {k}": each for k, each in enumerate(theta.T, 1)}
        found |= self.group_components(coef)
        return tuple(found), np.column_stack(list(found.values()))


def _robust(data: Likelihood, has_mass: bool) -> tuple[Array, float]:
    """Return a few reweighted least-squares steps towards the median, and a typical residual."""
    used = np.count_nonzero(data.w)  # the padding follows
    w = data.w.ravel()[:used]
    weights, coef, residual = data.w, np.zeros(data.x.shape[1]), data.y
    for _ in range(1 if has_mass else 6):
        gram = block_gram(data.x, weights)
        coef = (
            coef + np.linalg.lstsq(gram, block_product(data.x, weights * residual), rcond=None)[0]
        )
        residual = data.y - coef @ data.x
        size = np.abs(residual).ravel()[:used]
        # With a mass of ties the median residual may be 0, so the mean stands in.
        typical = 1.25 * (w @ size) / data.total if has_mass else 1.48 * quantile(size, w, 0.5)
        weights = data.w / np.maximum(np.abs(residual) / max(typical, 1e-12), 1)
    return coef, float(typical)


def _ridge(data: Likelihood) -> tuple[Array, float]:
    """Return the ridge fit of greatest marginal likelihood, and its residual scale."""
    values, vectors = np.linalg.eigh(block_gram(data.x, data.w))
    values = np.maximum(values, 0)
    moment = vectors.T @ block_product(data.x, data.w * data.y)
    penalties = values[-1] * np.logspace(-10, 2, 97)[:, None]
    coefs = moment / (values + penalties)
    left = np.maximum((data.w * data.y**2).sum() - coefs @ moment, 1e-16 * data.total)
    cost = data.total * np.log(left) + np.log1p(values / penalties).sum(axis=1)
    best = int(cost.argmin())
    typical = float(np.sqrt(left[best] / data.total))
    # An interpolating fit says nothing about the noise.
    return vectors @ coefs[best], max(typical, 0.1) if len(values) >= data.total - 2 else typical
