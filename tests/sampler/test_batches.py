import pandas as pd
import pytest

import bqrss
from bqrss._sampler.dense import move
from support.helpers import frame, quiet_fit


@pytest.mark.parametrize("errors", ["normal", "flexible"])
def test_legs_of_many_draws_give_the_draws_of_single_steps(errors, monkeypatch):
    model, found = bqrss.quantreg("y ~ x + z", frame()), []
    for longest in (1, 7):  # 7 leaves a shorter last leg
        monkeypatch.setattr(move.DenseMove, "kernel_draws", longest)
        res = quiet_fit(model, 0.9, posterior=bqrss.LLLS(errors=errors, draws=100))
        found.append(res.diagnostics.table)
    pd.testing.assert_frame_equal(*found, check_exact=True)
