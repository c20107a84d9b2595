"""Write nc_synthetic.csv: a synthetic cohort, of no real children, with known effects.

score = x'LOCATION + (x'SCALE) e with standard normal e, so a column's effect on the tau quantile is
LOCATION + SCALE * Phi^-1(tau). It differs across tau exactly if the column is in SCALE.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

LOCATION = {
    "Intercept": 0.20,
    "mRace[T.Black]": -0.40,
    "NDI": -0.14,
    "RI": 0.0,
    "Blood_lead": -0.10,
    "mEdu[T.HS]": 0.20,
    "mEdu[T.College]": 0.60,
    "Male": -0.14,
    "EconDisadvantage": -0.28,
    "mAge": 0.10,
    "BWTpct": 0.09,
    "NotMarried": -0.09,
    "mRace[T.Black]:NDI": 0.06,
    "mRace[T.Black]:RI": -0.14,
}
SCALE = {
    "Intercept": 0.70,
    "NDI": 0.10,
    "Blood_lead": 0.06,
    "Male": 0.07,
    "EconDisadvantage": 0.08,
    "mRace[T.Black]:NDI": -0.10,
    "mRace[T.Black]:RI": 0.10,
}


def generate(n: int = 23_232, seed: int = 0) -> pd.DataFrame:
    """Return the cohort. As in the paper, numeric covariates have mean 0 and sd 0.5."""
    rng = np.random.default_rng(seed)

    def chance(log_odds: np.ndarray) -> np.ndarray:
        return (rng.random(n) < expit(log_odds)).astype(int)

    def scaled(values: np.ndarray) -> np.ndarray:
        return ((values - values.mean()) / (2 * values.std())).round(2)

    black = chance(np.full(n, -0.7))
    hardship = 0.8 * black + rng.normal(size=n)
    schooling = np.digitize(-0.8 * hardship + rng.normal(size=n), [-1.3, 0.6])
    data = pd.DataFrame(
        {
            "mRace": np.array(["White", "Black"])[black],
            "mEdu": np.array(["NoHS", "HS", "College"])[schooling],
            "mAge": scaled((25 + 2.5 * schooling + rng.normal(0, 5, n)).clip(15, 44)),
            "BWTpct": scaled(ndtr(rng.normal(size=n) - 0.15 * hardship)),
            "Weeks_Gestation": scaled((42 - rng.gamma(3, 1, n) - 0.3 * black).clip(30, 42).round()),
            "Male": chance(np.zeros(n)),
            "Smoker": chance(-1.9 + 0.5 * hardship - 0.7 * black),
            "NotMarried": chance(-1.0 + 0.9 * hardship + 0.7 * black),
            "NOPNC": chance(-4.5 + 0.5 * hardship),
            "EconDisadvantage": chance(-0.3 + 1.3 * hardship),
            "Blood_lead": scaled(np.exp(0.9 + 0.12 * hardship + rng.normal(0, 0.5, n)).clip(1, 10)),
            "NDI": scaled(0.7 * hardship + rng.normal(0, 0.8, n)),
            "RI": scaled(expit(-1.5 + black + 0.3 * hardship + rng.normal(0, 0.8, n))),
        }
    )
    columns = {
        **dict(data.items()),
        "Intercept": 1.0,
        "mRace[T.Black]": black,
        "mEdu[T.HS]": schooling == 1,
        "mEdu[T.College]": schooling == 2,
        "mRace[T.Black]:NDI": black * data["NDI"],
        "mRace[T.Black]:RI": black * data["RI"],
    }
    location, scale = (sum(v * columns[k] for k, v in part.items()) for part in (LOCATION, SCALE))
    data.insert(0, "score", (location + scale * rng.normal(size=n)).round(3))
    return data


if __name__ == "__main__":
    generate().to_csv(Path(__file__).with_name("nc_synthetic.csv"), index=False)
