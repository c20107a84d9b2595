"""The runner, the scores and the timers that the benchmarks share."""
