"""Ctrl-C at random moments of each kind of fit, in a child process; then the usual fit."""

import itertools

from support.interrupts import KINDS, interrupted


def waits(run):
    """The longest wait for KeyboardInterrupt, by kind and threads. A sample is an interrupt."""

    def measure(kind, threads):
        seconds, same = interrupted(kind, threads, len(run.seeds(20)))
        return {"ended": len(seconds), "longest": max(seconds), "next fit as usual": same}

    return run.rows(measure, itertools.product(KINDS, (1, 2)), timed=True)


PARTS = [waits]
