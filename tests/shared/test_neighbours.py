"""A fit leaves the user's own numba code, and their BLAS, as they were."""

import numba
from threadpoolctl import threadpool_info, threadpool_limits

from bqrss._shared.runtime import Runtime


def test_the_users_own_numba_code_runs_after_a_fit(res):
    names = {}
    exec("def double(x):\n    return 2 * x", names)
    assert numba.njit(names["double"])(2) == 4

    @numba.experimental.jitclass([("value", numba.float64)])
    class Box:
        def __init__(self, value):
            self.value = value

    assert Box(1.5).value == 1.5


def test_fits_that_overlap_give_blas_its_threads_back():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with Runtime():
        pass
    with threadpool_limits(2, "blas"):
        before, first, second = threads(), Runtime(), Runtime()
        first.__enter__(), second.__enter__()
        first.__exit__()
        assert threads() == {1}
        second.__exit__()
        assert threads() == before == {2}
