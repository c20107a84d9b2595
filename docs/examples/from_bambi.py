"""From a bambi model with Student's t errors to the tables. Needs bambi."""

import bambi
import numpy as np

import bqrss

if __name__ == "__main__":
    data = bqrss.datasets.load("engel") / 1000
    data["log_income"] = np.log(data["income"])
    formula = bambi.Formula("foodexp ~ income + I(income**2)", "sigma ~ log_income")
    theirs = bambi.Model(formula, data, family="t")
    idata = theirs.fit(chains=2, random_seed=1, progressbar=False)
    theirs.predict(idata)  # adds mu and sigma for each row

    draws = bqrss.Draws.from_arviz(idata, loc="mu", scale="sigma", df="nu")
    res = bqrss.quantreg("foodexp ~ income", data).fit(
        [0.1, 0.5, 0.9], posterior=draws, loss="density"
    )
    print(res.summary())
