"""Named variables from any reader, and their reading as a location, a scale and errors."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arguments import names as as_names
from .._errors import InputError, listing, warn
from .._numeric import Array
from .._posterior.fields import Stored
from .coefficients import Coefficients
from .intake import PREDICTIVE


@dataclass(frozen=True)
class Variables:
    """The variables of one posterior.

    Attributes
    ----------
    fetch : callable
        Returns a variable as (draw, element), with its elements' names if it has any.
    predictive : tuple of str
        The names that hold posterior predictive draws.
    """

    label: str
    names: list[str]
    fetch: Callable[[str], tuple[Array, list[str] | None]]
    chains: int
    predictive: tuple[str, ...] = field(default=())

    def _get(self, name: str) -> tuple[Array, list[str] | None]:
        base = str(name).split("[")[0]
        if name not in self.names and name in self.predictive:
            raise InputError(f"{name!r} holds posterior predictive draws. {PREDICTIVE}")
        if (
            name not in self.names
            and base not in self.names
            and base.split(".")[0] not in self.names
        ):
            hint = " bambi stores mu only after model.predict(idata)." if name == "mu" else ""
            raise InputError(
                f"The draws have no variable {name!r}. They have: {listing(self.names, 40)}.{hint}"
            )
        return self.fetch(name)

    def _prefixed(self, prefix: str, without: str | None = None) -> dict[str, str]:
        return {
            name[len(prefix) :]: name
            for name in self.names
            if name.startswith(prefix) and not (without and name.startswith(without))
        }

    def _coefficients(self, given: Any, link: str) -> Coefficients:
        role = "log_scale" if link == "log" else "coef"
        if isinstance(given, str) and given not in self.names and (stem := given.rstrip("_") + "_"):
            given = self._prefixed(stem, stem + "sigma_") or given
        variables = as_names(role, list(given.values()) if isinstance(given, Mapping) else given)
        columns, labels, ordered = [], [], not isinstance(given, Mapping)
        for name in variables:
            values, elements = self._get(name)
            ordered &= elements is None
            places = [f"{name}[{j + 1}]" for j in range(values.shape[1])]
            labels += elements or (places if len(places) > 1 else [name])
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

    def location(self, loc: str | None, coef: Any, others: Sequence[Any]) -> Stored | Coefficients:
        """Return the location, from each row's values or from coefficients."""
        if coef is not None and loc not in (None, "mu"):
            raise InputError("Give loc (a value for each row) or coef (coefficients), not both.")
        if coef is None and loc is None:
            if self._prefixed("b_"):
                coef = "b"
            elif "mu" in self.names:
                loc = "mu"
            else:
                coef = {name: name for name in self.names if name not in others}
                if any(self.fetch(name)[0].shape[1] > 1 for name in coef):
                    raise InputError(
                        "Name the variable of the coefficients with coef=, or of each row's "
                        f"location with loc=. The draws have: {listing(self.names, 40)}."
                    )
        if coef is not None:
            if self._prefixed("b_") and (grouped := self._prefixed("sd_") | self._prefixed("sds_")):
                warn(
                    f"The draws have group-level or smooth terms ({listing(grouped.values(), 3)}), "
                    "which coefficients leave out. Write posterior_epred() to include them."
                )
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
        if log_scale is None and scale not in self.names:
            log_scale = self._prefixed(f"b_{scale}_") or None
        if log_scale is not None:
            return self._coefficients(log_scale, "log")
        if scale is None:
            raise InputError(
                "Name the scale with scale=, or give tau= for a model of one quantile."
            )
        return Stored(scale, self._get(scale)[0], positive=True)

    def distribution(self, df: str | None, dist: Any) -> Any:
        """Return the errors' distribution, or None for the normal."""
        if df is None:
            if dist is None and "nu" in self.names:
                raise InputError(
                    "The draws have a variable 'nu', so their errors may be Student's t. Pass "
                    "df='nu' if they are, or dist=scipy.stats.norm if they are normal."
                )
            return dist
        if dist is not None:
            raise InputError("Give df (Student's t errors) or dist (any others), not both.")
        from scipy import stats

        return stats.t(self._get(df)[0])
