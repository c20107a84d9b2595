"""The decision analysis of a design and its draws, and the checks of its lines."""
