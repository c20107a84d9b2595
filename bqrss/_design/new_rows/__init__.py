"""Rows that the fit did not see."""
