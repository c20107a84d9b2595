"""The move that holds all columns at once."""
