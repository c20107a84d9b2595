"""The constants that define the default estimator, each with what it buys."""

# Ties
TIED = 0.01  # a value that over this share of the rows have is tied: a line can come to rest on it
FEWEST_TIED = 5  # and over so many rows, since fewer coincide by chance in a small sample
MASS = 0.1  # a tied value with over this share is a mass, which breaks a location-scale model
