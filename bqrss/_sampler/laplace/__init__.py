"""The move of the asymmetric Laplace model."""
