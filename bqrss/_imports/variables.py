"""Named variables from any reader, and their reading as a location, a scale and errors."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._posterior.fields import Stored
from .._shared.arguments import level as check_level
from .._shared.arguments import names as as_names
from .._shared.errors import InputError, listing, warn
from .._shared.numeric import Array
from .coefficients import Coefficients
from .intake import PREDICTIVE

# What samplers write beside the model's parameters. Names that end in __ never get this far.
BOOKKEEPING = re.compile(
    r"lprior|prior_.*|mean_PPD|log-posterior|log\.posterior|deviance|log_?lik(elihood)?"
    r"|y_?(rep|pred|sim|new|tilde)|(z|L|Cor)_\d+|LPRIOR|DEVIANCE"
)
# brms's and rstanarm's group-level and smooth terms.
GROUPED = re.compile(r"(r|sd|cor|sds|s|bs)_.*|(b|Sigma|smooth_sd)\[.*|1\|.*")
_SKEW = re.compile(r".*(asymm|quantile|skew).*|kappa|q", re.IGNORECASE)


@dataclass(frozen=True)
class Variables:
    """The variables of one posterior.

    Attributes
    ----------
    fetch : callable
        Returns a variable as (draw, element), with its elements' names if it has any.
    predictive : tuple of str
        The names that hold posterior predictive draws.
    columns : dict
        For a table, the variable that each column belongs to.
    read : dict
        What has been read so far, by the name that was asked for.
    """

    label: str
    names: list[str]
    fetch: Callable[[str], tuple[Array, list[str] | None]]
    chains: int
    predictive: tuple[str, ...] = field(default=())
    columns: dict[str, str] = field(default_factory=dict)
    read: dict[str, Array] = field(default_factory=dict)

    def spelled(self, name: Any) -> Any:
        """Return a name in the case that the draws have it in, if only one of them can be meant."""
        alike = [each for each in self.names if each.casefold() == str(name).casefold()]
        return alike[0] if len(alike) == 1 else name

    def has(self, name: str) -> bool:
        """Say whether there is a variable of a customary name. Capitals count if all are such."""
        return name in self.names or (name.upper() in self.names and "".join(self.names).isupper())

    def owner(self, name: str) -> str:
        """Return the variable that a name stands for, or is an element of."""
        if name in self.names:
            return name
        return self.columns.get(name) or re.sub(r"(\[.*\]|(\.\d+)+\.?)$", "", name)

    def level(self, tau: float | None) -> float | None:
        """Return the level of a model of one quantile, which brms writes as a constant."""
        if not self.has("quantile"):
            return tau
        values = self._get("quantile")[0]
        if values.min() != values.max() or not 0 < values.flat[0] < 1:
            raise InputError(
                "The draws have a variable 'quantile' that is not one level, so they are those of "
                "no fixed quantile. Fix it in the model, as in bf(y ~ x, quantile = 0.1)."
            )
        if tau is not None and abs(check_level(tau) - values.flat[0]) > 1e-6:
            raise InputError(
                f"The draws are of the {values.flat[0]:g} quantile, by their variable 'quantile', "
                f"and tau is {tau:g}. Leave tau= out."
            )
        return float(values.flat[0]) if tau is None else tau

    def _get(self, name: str) -> tuple[Array, list[str] | None]:
        name = name if name in self.predictive else self.spelled(name)
        if name not in self.names and name in self.predictive:
            raise InputError(f"{name!r} holds posterior predictive draws. {PREDICTIVE}")
        if self.owner(str(name)) not in self.names:
            hint = " bambi stores mu only after model.predict(idata)." if name == "mu" else ""
            raise InputError(
                f"The draws have no variable {name!r}. They have: {listing(self.names, 40)}.{hint}"
            )
        self.read[name], elements = self.fetch(name)
        return self.read[name], elements

    @property
    def _recased(self) -> bool:
        return self.spelled("b_Intercept") != "b_Intercept" or "".join(self.names).isupper()

    def _prefixed(self, prefix: str, without: str | None = None) -> dict[str, str]:
        """Return the names that start so, in any case if the draws have lost theirs."""
        fold = str.casefold if self._recased else str
        return {
            name[len(prefix) :]: name
            for name in self.names
            if fold(name).startswith(fold(prefix))
            and not (without and fold(name).startswith(fold(without)))
        }

    def _coefficients(self, given: Any, link: str) -> Coefficients:
        role = "log_scale" if link == "log" else "coef"
        if isinstance(given, str) and given not in self.names and (stem := given.rstrip("_") + "_"):
            given = self._prefixed(stem, stem + "sigma_") or given
        variables = as_names(role, list(given.values()) if isinstance(given, Mapping) else given)
        columns, labels, ordered = [], [], not isinstance(given, Mapping)
        for name in variables:
            values, elements = self._get(name)
            ordered &= elements is None or len(elements) == 1
            places = [f"{name}[{each}]" for each in elements or range(1, values.shape[1] + 1)]
            labels += places if elements or len(places) > 1 else [name]
            columns.append(values)
        if isinstance(given, Mapping):
            if len(labels) != len(given):
                raise InputError(
                    f"Each value of the dict {role} must name one number a draw, such as "
                    f"'beta[2]'; got {len(labels)} for {len(given)} columns."
                )
            labels = list(map(str, given))
        if not columns:
            raise InputError(
                f"{role} names no variable. The draws have: {listing(self.names, 40)}."
            )
        return Coefficients(role, np.hstack(columns).astype(float), tuple(labels), ordered, link)

    def _by_name(self, others: Sequence[Any]) -> dict[str, str]:
        """Take every column for a coefficient, but those known to be something else."""
        owners = self.columns or {name: name for name in self.names}
        found = [
            column
            for column, name in owners.items()
            if name not in map(self.spelled, others)
            and not BOOKKEEPING.fullmatch(name)
            and not re.match(r"(b|Sigma|smooth_sd)\[\D", name)
        ]
        # In a table x.1 may be a column's own name, but beta[1] is not.
        indexed = r".*\[\d+\]|.*\.\d+" if self.label == "Stan" else r".*\[\d+\]"
        if any(re.fullmatch(indexed, name) or self.fetch(name)[0].shape[1] > 1 for name in found):
            raise InputError(
                "Name the variable of the coefficients with coef=, or of each row's location with "
                f"loc=. The draws have: {listing(self.names, 40)}."
            )
        return {name: name for name in found}

    def location(self, loc: str | None, coef: Any, others: Sequence[Any]) -> Stored | Coefficients:
        """Return the location, from each row's values or from coefficients."""
        if coef is not None and loc not in (None, "mu"):
            raise InputError("Give loc (a value for each row) or coef (coefficients), not both.")
        if coef is None and loc is None:
            if self._prefixed("b_"):
                coef = "b"
            elif self.has("mu"):
                loc = "mu"
            else:
                coef = self._by_name(others)
        if coef is not None:
            return self._coefficients(coef, "identity")
        values = self._get(str(loc))[0]
        if values.shape[1] == 1:
            raise InputError(
                f"{loc!r} must have a value for each row of the data, but has one a draw. If it is "
                "a coefficient, name it in coef=."
            )
        return Stored(str(loc), values)

    def scale(self, scale: str | None, log_scale: Any) -> Stored | Coefficients:
        """Return the scale. brms puts sigma on the log scale exactly when it has a formula."""
        if log_scale is None and self.spelled(scale) not in self.names:
            log_scale = self._prefixed(f"b_{scale}_") or None
        if log_scale is not None:
            return self._coefficients(log_scale, "log")
        if scale is None:
            raise InputError(
                "Name the scale with scale=, or give tau= for a model of one quantile."
            )
        return Stored(scale, self._get(scale)[0], positive=True)

    def _of_skew(self) -> list[str]:
        """Return the unread numbers whose names NumPyro, PyMC or bambi give to a skewness."""
        named = [name for name in self.names if _SKEW.fullmatch(name) and name not in self.read]
        return [name for name in named if self.fetch(name)[0].shape[1] == 1]

    def distribution(self, df: str | None, dist: Any) -> Any:
        """Return the errors' distribution, or None for the normal."""
        if df is None:
            if dist is None and self.has("nu"):
                raise InputError(
                    "The draws have a variable 'nu', so their errors may be Student's t. Pass "
                    "df='nu' if they are, or dist=scipy.stats.norm if they are normal."
                )
            if dist is None and (skewing := self._of_skew()):
                warn(
                    f"The draws have a variable {skewing[0]!r}, as those of an asymmetric Laplace "
                    "or skewed model do, and were read as having normal errors. For a model of one "
                    "quantile, pass its level as tau=. Else pass dist=, such as scipy.stats.norm."
                )
            return dist
        if dist is not None:
            raise InputError("Give df (Student's t errors) or dist (any others), not both.")
        from scipy import stats

        return stats.t(self._get(df)[0])
