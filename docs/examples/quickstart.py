"""Mathematics scores in High School and Beyond, at three quantiles."""

import bqrss

data = bqrss.datasets.load("hsb")
model = bqrss.quantreg("MathAch ~ Minority*(SES + MEANSES) + Sex", data, cluster="School")
res = model.fit([0.05, 0.5, 0.95], seed=1)
print(res.summary())
