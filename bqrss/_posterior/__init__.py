"""Posteriors of conditional quantiles: the built-in models and imported draws."""
