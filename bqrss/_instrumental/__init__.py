"""Chernozhukov and Hansen's (2005) model of quantile effects with instruments."""
