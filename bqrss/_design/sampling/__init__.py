"""The sampling design: weights, clusters, strata, dates and groups."""
