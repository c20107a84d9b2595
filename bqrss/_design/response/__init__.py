"""The response: its values, its ties, and its bounds where it is censored."""
