"""The move that holds only the columns that are in use."""
