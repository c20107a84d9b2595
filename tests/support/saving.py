"""Every question must have the same answer after a fit has been saved and loaded."""

import tempfile
from pathlib import Path

import bqrss
from bqrss._storage.codec import Encoder
from bqrss._storage.schema import RECORDS

_EMPTY = (None, "", ["tuple", []], ["list", []], ["dict", {}])
METHODS = {
    "summary": lambda res, new: str(res.summary()),
    "table": lambda res, new: res.table(vi=True).as_latex(),
    "tidy": lambda res, new: res.tidy(),
    "conf_int": lambda res, new: res.full.conf_int(simultaneous=True),
    "candidates": lambda res, new: res.candidates(0.5),
    "calibration": lambda res, new: res.calibration,
    "follow_up": lambda res, new: res.follow_up,
    "resid": lambda res, new: res.resid,
    "group_effects": lambda res, new: res.group_effects,
    "predict": lambda res, new: res.predict(new),
    "predict_bands": lambda res, new: res.predict_bands(new),
    "prediction_interval": lambda res, new: res.prediction_interval(new, 0.8),
    "evaluate": lambda res, new: res.evaluate(new),
    "marginal_effects": lambda res, new: res.full.marginal_effects("x1"),
    "t_test": lambda res, new: res.full.t_test("v + x1"),
    "missing_information": lambda res, new: res.missing_information,
    "stability": lambda res, new: res.stability,
    "roles": lambda res, new: str(res.roles) if res._fit.analysis.roles else "",
    "pvalues": lambda res, new: res.full.pvalues,
    "wald_test": lambda res, new: res.full.wald_test("v, x1", jointly=True),
    "methods": lambda res, new: res.methods().as_text(),
    "difference": lambda res, new: res.difference(0.1, 0.9),
    "heterogeneity": lambda res, new: res.heterogeneity(),
    "cdf": lambda res, new: res.cdf(new),
    "simulate": lambda res, new: res.simulate(new, 2, seed=0),
    "population_effects": lambda res, new: res.population_effects(["d", "x1"]),
    "decompose": lambda res, new: res.decompose("d", detail=True),
    "project": lambda res, new: res.project("x1").params,
    "decide": lambda res, new: res.decide(0.75, n_best=1).full.params,
}


def _answer(method, res, new):
    """Return a method's result, or the reason why instruments rule it out."""
    try:
        return method(res, new)
    except bqrss.BqrssError as error:
        if "no meaning with instruments" not in str(error):
            raise
        return str(error)


def changed_by_saving(res, new):
    """Yield a fault for each of the METHODS whose result changes."""
    with tempfile.TemporaryDirectory() as folder:
        res.save(Path(folder) / "case.bqrss")
        loaded = bqrss.load(Path(folder) / "case.bqrss")
    for name, method in METHODS.items():
        before, after = (_answer(method, each, new) for each in (res, loaded))
        if not (before == after if isinstance(before, str) else before.equals(after)):
            yield f"{name} differs after loading"


def fields_held(res):
    """Return each "tag.field" of the schema in which a fit saves a value that is not empty."""

    def found(node):
        if isinstance(node, dict):
            node = list(node.values())
        if not isinstance(node, list):
            return
        if len(node) == 2 and isinstance(node[1], dict) and node[0] in RECORDS:
            yield from (f"{node[0]}.{name}" for name, own in node[1].items() if own not in _EMPTY)
        for child in node:
            yield from found(child)

    return set(found(Encoder()(res._fit.analysis)))
