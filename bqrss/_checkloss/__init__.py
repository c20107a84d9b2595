"""Check-loss regression, and the correction that it gives to a model."""
