"""Generators of data, peers and judges, which the tests and the benchmarks share."""
