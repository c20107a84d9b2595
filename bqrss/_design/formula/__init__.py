"""Reading one side of a formula, and evaluating it."""
