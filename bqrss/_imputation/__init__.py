"""Imputing covariates compatibly with a location-scale model of the response."""
