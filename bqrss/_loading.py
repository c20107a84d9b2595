"""Results from a saved file."""

from __future__ import annotations

import os

from ._analysis.fit import Fit
from ._design import raw
from ._fitted import BayesQuantRegResults
from ._model import BayesQuantReg
from ._storage import archive


def load(path: str | os.PathLike[str]) -> BayesQuantRegResults:
    """Open results that `BayesQuantRegResults.save` wrote.

    Loading runs nothing in the file. Predicting on new data runs its formula, which is code, so
    read ``res.model.formula`` first if the file is not yours.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    BayesQuantRegResults
    """
    analysis, columns, searched = archive.read(path)
    model = BayesQuantReg._of(analysis.design, raw.source_of(analysis.design))
    return BayesQuantRegResults(model, Fit(analysis, columns, searched), model._source)
