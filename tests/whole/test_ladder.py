"""The ladder across the thresholds, at one seed. The benchmark runs it at more."""

import pytest

from support import ladder


@pytest.mark.slow
@pytest.mark.parametrize(("rung", "case"), ladder.steps(), ids=str)
def test_one_row_or_one_useless_column_changes_little(rung, case):
    rows, columns = rung.shape  # without more rows, a useless slope's sd rests on rare draws
    found = ladder.climb(rung, case, seed=0, brief=rows > columns)
    assert found["growth"] <= ladder.MOST_GROWTH and found["shift"] <= ladder.MOST_SHIFT, found
