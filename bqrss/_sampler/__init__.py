"""Markov chains for the built-in models. Only this layer knows emcee."""
