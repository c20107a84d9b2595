"""What a user says of each row beside the formula: its weight, cluster, stratum and date."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._shared.errors import InputError, InputTypeError, nearest
from ..._shared.numeric import Array
from .. import columns
from . import dates
from .survey import Survey

_WHOLE = 1e-6  # a weight that is nearer to a whole number is one, but for rounding


class ByRow(NamedTuple):
    """The arguments of a model that speak of its rows, as the user gave them."""

    weights: Any = None
    sampling_weights: Any = None
    cluster: Any = None
    strata: Any = None
    time: Any = None


@dataclass(frozen=True)
class RowLabels:
    """The weights and labels of all input rows.

    Attributes
    ----------
    labels : dict
        The codes of "cluster", "strata" and "time", if given, with -1 where the label is missing.
        Clusters of a second kind are "crossed".
    names : dict
        The column behind each argument that was given; empty for an array.
    values : dict
        The labels and dates themselves, which lags follow. A loaded fit has none.
    chosen : tuple of str
        Those of the roles in `names` that the fit chose, and the user did not.
    """

    weights: Array
    labels: dict[str, Array] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    chosen: tuple[str, ...] = ()

    @classmethod
    def of(cls, frame: pd.DataFrame, arguments: ByRow) -> RowLabels:
        """Read and check them. Weights that are not whole numbers are no frequencies."""
        given = {
            role: value
            for role, value in arguments._asdict().items()
            if value is not None and not (value is False and role in ("cluster", "time"))
        }
        if role := next((role for role, value in given.items() if value is True), None):
            raise InputTypeError(f"{role} takes a column's name or the rows' values; got True.")
        if {"weights", "sampling_weights"} <= set(given):
            raise InputError(
                "Give weights (how often each row occurred) or sampling_weights (one over its "
                "chance of selection), not both. For both, repeat the rows first."
            )
        if "time" in given and (other := given.keys() & {"cluster", "strata"}):
            raise InputError(
                f"Give time= or {min(other)}=, not both. With 50 dates or more keep time=, which "
                "allows for any dependence among rows of nearby dates, and write | unit or "
                "(1|unit) for what a unit has for good. With fewer dates keep "
                f"{min(other)}=, and write | date for the common shocks."
            )
        weights, chosen = np.ones(len(frame)), list[str]()
        for role in given.keys() & {"weights", "sampling_weights"}:
            weights = _weights(role, vector(role, given[role], frame))
        if "weights" in given and not np.allclose(weights, weights.round(), 0, _WHOLE, True):
            given["sampling_weights"], chosen = given.pop("weights"), ["sampling_weights"]
        if {"weights", "strata"} <= set(given) and "cluster" not in given:
            raise InputError(
                "strata= goes with sampling_weights=, and weights= counts repeated rows. Use "
                "sampling_weights=, or repeat the rows."
            )
        if "cluster" in given:
            given |= _kinds_of_cluster(given["cluster"], frame)
        if {"crossed", "strata"} <= set(given):
            raise InputError(
                "Two-way clusters cannot be nested within strata. Give one kind of cluster, or "
                "leave strata= out, which errs on the wide side."
            )
        labels, values = {}, {}
        for role, value in given.items():
            if not role.endswith("weights"):
                numbered = dates.ranks if role == "time" else columns.codes
                values[role] = vector(_argument(role), value, frame)
                labels[role] = numbered(values[role])
        names = {role: value if isinstance(value, str) else "" for role, value in given.items()}
        return cls(weights, labels, names, values, tuple(chosen))

    @classmethod
    def behind(cls, survey: Survey | None, weights: Array, name: str, used: Array) -> RowLabels:
        """Stand in for the input of a loaded fit, given all input rows' weights and their name."""
        if survey is None:
            return cls(weights, names={"weights": name})
        codes = dict.fromkeys(["cluster", "time"], survey.clusters)
        codes["strata"] = survey.strata[survey.clusters]
        if survey.crossed is not None:
            codes["crossed"] = survey.crossed
        labels = {role: np.full(len(used), -1, np.int64) for role in codes if role in survey.names}
        for role, values in labels.items():
            values[used] = codes[role]
        names = survey.names | ({} if survey.weighted else {"weights": name})
        return cls(weights, labels, names, chosen=survey.chosen)

    def choosing(self, found: Mapping[str, tuple[str, Array]], used: Array) -> RowLabels:
        """Add labels that the fit chose: for each role a name, and the codes of the used rows."""
        labels, names = dict(self.labels), dict(self.names)
        for role, (name, codes) in found.items():
            names[role], labels[role] = name, np.full(len(used), -1, np.int64)
            labels[role][used] = codes
        return replace(self, labels=labels, names=names, chosen=(*self.chosen, *found))

    @property
    def asked(self) -> RowLabels:
        """The weights, with those labels alone that the user gave."""
        chosen = set(self.chosen) & set(self.labels)
        return replace(
            self,
            labels={role: codes for role, codes in self.labels.items() if role not in chosen},
            names={role: name for role, name in self.names.items() if role not in chosen},
            chosen=tuple(role for role in self.chosen if role not in chosen),
        )

    @property
    def sampled(self) -> bool:
        """Whether the weights are sampling weights."""
        return "sampling_weights" in self.names

    def weights_of(self, used: Array) -> Array:
        """Return these rows' weights. Sampling weights are scaled to Kish's effective size."""
        weights = self.weights[used]
        if not self.sampled:
            return weights
        weights = weights / weights.max()
        # Without their last digits, weights in another unit give the very same chains.
        return (weights * weights.sum() / (weights @ weights)).astype(np.float32).astype(float)

    def _nested(self, used: Array) -> tuple[Array, Array]:
        """Return each used row's cluster, and each cluster's stratum.

        The rows left out stay in their strata, unless a frequency of 0 says that they never were.
        """
        if "time" in self.labels:
            known, ranks = np.unique(self.labels["time"][used], return_inverse=True)
            return ranks, np.zeros(len(known), np.int64)
        stratum = self.labels.get("strata", np.zeros(len(used), np.int64))
        cluster = self.labels.get("cluster", np.arange(len(used)))
        pairs = stratum.astype(np.int64) * len(used) + cluster
        sampled = (stratum >= 0) & (cluster >= 0) & (self.sampled | (self.weights != 0))
        left_out = pairs[sampled & ~used & np.isin(stratum, stratum[used])]
        stay = left_out if "strata" in self.labels else left_out[:0]
        clusters, known = pd.factorize(np.append(pairs[used], stay))
        return clusters[: used.sum()], pd.factorize(known // len(used))[0]

    def _two_way(self, used: Array, names: dict[str, str]) -> Survey:
        """Return the design of two kinds of cluster. If one holds the other, it alone counts."""
        kinds = [(pd.factorize(self.labels[r][used])[0], names[r]) for r in ("cluster", "crossed")]
        (many, first), (few, second) = sorted(kinds, key=lambda each: (-each[0].max(), each[1]))
        found = replace(Survey.of_clusters(many), crossed=few)
        if found.ways[2].count > found.count:
            return replace(found, names=names | {"cluster": first, "crossed": second})
        names = {role: name for role, name in names.items() if role != "crossed"}
        return replace(Survey.of_clusters(few), names=names | {"cluster": second})

    def survey(self, used: Array) -> Survey | None:
        """Return the way in which these rows were sampled, unless they are independent."""
        if not self.labels and not self.sampled:
            return None
        rows = int(used.sum())
        for role, codes in self.labels.items():
            if gaps := int((codes[used] < 0).sum()):
                noun = "date" if role == "time" else "label"
                raise InputError(
                    f"{_argument(role)} has no {noun} in {gaps} of the {rows} usable rows. Give "
                    f"them {noun}s, or drop those rows."
                )
        names = {role: name for role, name in self.names.items() if role != "weights"}
        if {"cluster", "crossed"} <= set(self.labels):
            found = self._two_way(used, names)
        else:
            units = pd.factorize(self.labels["crossed"][used])[0] if "crossed" in names else None
            found = Survey(*self._nested(used), names, crossed=units)
        if found.occupied == 1 and found.serial:
            raise InputError("All rows have one date. Check time=, or leave it out.")
        if found.occupied == 1:
            raise InputError(
                "All rows are in one cluster, so nothing shows how clusters vary. Check cluster=, "
                "or leave it out."
            )
        return replace(found, chosen=self.chosen)


def _argument(role: str) -> str:
    return "cluster" if role == "crossed" else role


def _kinds_of_cluster(given: Any, frame: pd.DataFrame) -> dict[str, Any]:
    """Return one or two kinds of label: from a list of names or vectors, or a table's columns."""
    if isinstance(given, pd.DataFrame):
        kinds = [column for _, column in given.items()]
    elif isinstance(given, np.ndarray) and given.ndim == 2:
        kinds = list(given.T)
    elif isinstance(given, list | tuple) and len(given) != len(frame):
        kinds = list(given)
    else:
        return {}
    if len(kinds) not in (1, 2):
        raise InputTypeError(
            f"cluster takes one or two columns, or a label for each of the {len(frame)} rows; got "
            f"{len(kinds)}. Of nested groups give the outer one."
        )
    return dict(zip(("cluster", "crossed"), kinds, strict=False))


def vector(role: str, value: Any, frame: pd.DataFrame) -> Any:
    """Return a column by its name, or the values given, in the order of the data's rows."""
    if isinstance(value, str):
        frame = columns.with_index_levels(frame, [value])
        if value not in frame.columns:
            raise InputError(f"{role} names no column: {value!r}. {nearest(value, frame)}")
        return columns.select(frame, [value])[value]
    if isinstance(value, list | tuple) and len(value) != len(frame) and role == "strata":
        raise InputTypeError(
            f"strata takes one column's name, or a label for each of the {len(frame)} rows; got a "
            f"list of {len(value)}. Join several columns into one first."
        )
    if isinstance(value, list | tuple) and len(value) != len(frame) and role == "time":
        raise InputTypeError(
            f"time takes one column's name, or a date for each of the {len(frame)} rows; got a "
            f"list of {len(value)}. Join a year and a month first, as in 12 * year + month."
        )
    values = columns.aligned(value, frame.index, role)
    if np.shape(values) != (len(frame),):
        raise InputError(
            f"{role} must have one value for each of the {len(frame)} rows; got shape "
            f"{np.shape(values)}."
        )
    return values


def _weights(role: str, given: Any) -> Array:
    values = columns.numbers(given, role)
    if bad := int(((values < 0) | np.isinf(values)).sum()):
        raise InputError(f"{role} are negative or infinite in {bad} rows. They must be 0 or more.")
    return values
