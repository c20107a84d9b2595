"""Save small results in the current format, for a new format version. Older files stay."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bqrss
from bqrss._models import planning
from bqrss._storage.archive import FORMAT_VERSION


def main():
    rng, stem = np.random.default_rng(0), Path(__file__).with_name(f"format_{FORMAT_VERSION}")
    data = pd.DataFrame({"x": rng.uniform(1, 3, 90), "g": rng.choice(["a", "b"], 90), "w": 2})
    data["y"] = 2 * data.x + data.x * rng.exponential(size=90)
    data.loc[3, "x"] = np.nan
    loc = rng.normal(3, 0.1, (40, 1)) * data.x.to_numpy()
    posteriors = {
        "": bqrss.LLLS(errors="flexible", link="linear", discrepancy="linear", draws=20),
        "_laplace": bqrss.AsymmetricLaplace(draws=20),
        "_imported": bqrss.Draws.from_location_scale(loc, 1.5, dist=stats.t(rng.uniform(3, 9, 40))),
        "_grouped": bqrss.LLLS(scale="x + (1|k)", draws=20),
        "_tangent": bqrss.LLLS(link="log", draws=20),
        "_curves": bqrss.LLLS(draws=20),
        "_censored": bqrss.LLLS(draws=20),
        "_copies": bqrss.LLLS(draws=20),
        "_instruments": None,
        "_slopes": bqrss.LLLS(draws=20),
        "_mass": bqrss.LLLS(draws=20),
        "_wide": bqrss.LLLS(focus="g", draws=20),
    }
    data["k"], data["t"] = np.arange(90) // 5, np.arange(90) % 5
    expected, new = {}, {"x": [1.5, 2.5], "g": ["b", "a"], "k": [3, 99], "t": [0, 4]}
    for suffix, posterior in posteriors.items():
        engine = "patsy" if suffix == "_laplace" else "formulaic"
        model = bqrss.quantreg(
            "y ~ bs(x, df=3) + g + g:center(x)", data, weights="w", engine=engine
        )
        planning.MANY_ROWS = 0 if suffix == "_tangent" else 10_000
        if suffix == "_tangent":
            model = bqrss.quantreg("y ~ x + g", data.assign(w=100), weights="w")
        if suffix == "_curves":
            model = bqrss.quantreg("y ~ s(np.log(x), by=g, df=3)", data, time="k")
        if suffix == "_censored":
            model = bqrss.quantreg("censored(y, upper=8) ~ x + g", data)
        if suffix == "_copies":
            model = bqrss.quantreg("y ~ x + g", data, missing="impute", copies=2)
        if suffix == "_instruments":
            model = bqrss.quantreg("y ~ g + [x ~ w]", data.assign(w=np.log(data.x)), cluster="k")
        if suffix == "_wide":
            model = bqrss.quantreg("y ~ g + bs(x, df=34)", data, cluster=["k", "t"])
        if suffix == "_slopes":
            model = bqrss.quantreg("y ~ x + g + (1 + x|k)", data)
        if suffix == "_mass":
            model = bqrss.quantreg("y ~ x + g + (1|k)", data.assign(y=data.y.clip(lower=4.5)))
        if suffix == "_grouped":
            model = bqrss.quantreg(
                "y ~ x.fillna(2) + g + (1|k) | t", data, sampling_weights="w", cluster="k"
            )
        res, tau = (
            model.fit([0.2, 0.7], posterior=posterior, seed=1),
            0.7 if suffix == "_laplace" else 0.9,
        )
        res.save(f"{stem}{suffix}.bqrss")
        expected[stem.name + suffix] = {
            "tidy": res.tidy().select_dtypes("number").to_numpy().tolist(),
            "new": new,
            "predicted": res.full.predict(new).to_numpy().tolist(),
            "tau": tau,
            "decided": res.decide(tau).full.params.to_numpy().tolist(),
        }
    stem.with_suffix(".json").write_text(json.dumps(expected))


if __name__ == "__main__":
    main()
