"""The decision analysis: actions, subset search and the acceptable family, on arrays alone."""
