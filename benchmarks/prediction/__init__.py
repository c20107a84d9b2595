"""Held-out loss and selection."""
