"""Interrupts and threads. `python benchmarks interrupts` sends more, and times them."""

import _thread
import signal
import threading

import pytest

import bqrss
from bqrss._shared import compile as compiling
from bqrss._shared import runtime
from support import interrupts
from support.helpers import frame, quiet_fit


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "threads"), [("dense", 2), ("wide", 1), ("groups", 1), ("search", 2), ("compile", 1)]
)
def test_interrupts_end_a_fit_and_leave_the_next_as_usual(kind, threads):
    waits, same = interrupts.interrupted(kind, threads, 8)
    assert len(waits) == 8 and same


@pytest.mark.parametrize("threads", ["1", "2"])
def test_no_kernel_is_called_where_an_interrupt_is_raised(monkeypatch, threads):
    from bqrss._decision import branch
    from bqrss._sampler import mode
    from bqrss._sampler.dense import move
    from bqrss._sampler.wide import start

    monkeypatch.setenv("BQRSS_NUM_THREADS", threads)
    callers = {}

    def watch(module, name):
        kernel = getattr(module, name)
        assert isinstance(kernel, compiling.kernel)

        def watched(*arguments):
            callers.setdefault(module, set()).add(threading.current_thread())
            return kernel(*arguments)

        monkeypatch.setattr(module, name, watched)

    for each in [(branch, "advance"), (mode, "evaluate"), (move, "sweep"), (start, "sweep")]:
        watch(*each)
    for rows in (400, 100):
        data = bqrss.datasets.simulate(rows, 12, seed=0).data
        quiet_fit(bqrss.quantreg("y ~ .", data), 0.5, posterior=bqrss.LLLS(draws=10))
    assert len(callers) == 4 and threading.main_thread() not in set().union(*callers.values())


def test_an_interrupt_ends_a_long_run_and_its_threads():
    model = bqrss.quantreg("y ~ g*x", frame(2000))
    quiet_fit(model, 0.5, posterior=bqrss.LLLS(draws=10))
    before = set(threading.enumerate())
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    threading.Timer(1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        model.fit(0.5, posterior=bqrss.LLLS(warmup=10**5, chains=2))
    for thread in set(threading.enumerate()) - before:
        if not thread.daemon:  # as tqdm's monitor is
            thread.join(20)
            assert not thread.is_alive()


def test_every_thread_limits_blas_for_itself(monkeypatch):
    """As MKL needs, whose limit binds only the thread that sets it."""
    limited, real = set(), runtime._blas()

    class Spy:
        def limit(self, **options):
            limited.add(threading.current_thread())
            return real.limit(**options)

    monkeypatch.setenv("BQRSS_NUM_THREADS", "2")
    monkeypatch.setattr(runtime, "_blas", Spy)
    with runtime.Runtime() as lent:
        used = {*lent.map(lambda _: threading.current_thread(), range(8))}
        used.add(lent.aside(threading.current_thread))
    assert used <= limited
