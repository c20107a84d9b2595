"""Data, peers and timers that the benchmarks share."""
