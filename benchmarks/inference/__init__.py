"""Coverage, width and power."""
