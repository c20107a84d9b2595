"""The moves of group effects."""
