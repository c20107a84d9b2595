"""Labelled results: coefficients, checks, predictions and further questions."""
