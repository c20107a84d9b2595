"""Ctrl-C at random moments of each kind of fit, in a child process; then the usual fit."""

import argparse

from support.interrupts import KINDS, interrupted


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--count", type=int, default=20)
    given = parser.parse_args()
    for kind in given.kinds:
        for threads in (1, 2):
            waits, same = interrupted(kind, threads, given.count)
            print(f"{kind}, {threads}: {len(waits)} ended, in {max(waits):.2f} s at most; {same=}")
