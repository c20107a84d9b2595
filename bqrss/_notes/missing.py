"""What a fit must say of its imputed copies."""

from __future__ import annotations

import math
from collections.abc import Iterator

from .._analysis.fit import Fit
from .._design.copies import MOST_COPIES
from .._shared.errors import BqrssWarning
from .note import Note

_SD_ERROR = 0.1  # the relative error of an sd, from one set of copies to another, that may pass


def too_few_copies(res: Fit) -> Iterator[Note]:
    """Warn if the sds are unsure. Their relative error is share / sqrt(2 (m - 1))."""
    if not (count := len(res.design.copies)):
        return
    share = res.most_missing_information
    if (needed := math.ceil(1 + (share / _SD_ERROR) ** 2 / 2)) > count:
        remedy = "Pass copies={}" if res.design.own_imputer else "Make {} copies"
        yield Note(
            f"Up to {share:.0%} of a coefficient's variance is between the {count} imputed copies, "
            f"so other copies may change its sd by over {_SD_ERROR:.0%}. Its interval allows for "
            "that, and more copies would tend to narrow it. "
            f"{remedy.format(min(10 * math.ceil(needed / 10), MOST_COPIES))}. "
            "res.missing_information has each share.",
            BqrssWarning,
        )
