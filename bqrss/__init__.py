"""Bayesian quantile regression with subset selection, after Feldman and Kowal."""

from . import datasets
from ._draws import Draws
from ._fitted import BayesQuantRegResults, compare
from ._loading import load
from ._model import BayesQuantReg
from ._models.options import LLLS, AsymmetricLaplace
from ._report.markup import Latex
from ._shared.errors import BqrssError, BqrssWarning, CalibrationWarning, ConvergenceWarning
from ._version import __version__

quantreg = BayesQuantReg.from_formula

__all__ = [
    "LLLS",
    "AsymmetricLaplace",
    "BayesQuantReg",
    "BayesQuantRegResults",
    "BqrssError",
    "BqrssWarning",
    "CalibrationWarning",
    "ConvergenceWarning",
    "Draws",
    "Latex",
    "__version__",
    "compare",
    "datasets",
    "load",
    "quantreg",
]
