"""From a heteroscedastic BART to the tables, on synthetic data. Needs stochtree."""

import numpy as np
from stochtree import BARTModel

import bqrss

data = bqrss.datasets.simulate(1000, 10, het_ratio=2, seed=1).data
x, y = data.drop(columns="y").to_numpy(), data["y"].to_numpy()

bart = BARTModel()
bart.sample(
    X_train=x,
    y_train=y,
    num_gfr=10,
    num_burnin=200,
    num_mcmc=500,
    general_params={"random_seed": 1, "sample_sigma2_global": False},
    mean_forest_params={"num_trees": 50},
    variance_forest_params={"num_trees": 20},
)

# stochtree has a row for each observation and gives variances; bqrss takes the transpose, and sds.
draws = bqrss.Draws.from_location_scale(bart.y_hat_train.T, np.sqrt(bart.sigma2_x_train).T)
res = bqrss.quantreg("y ~ .", data).fit([0.1, 0.5, 0.9], posterior=draws)
print(res.table())
