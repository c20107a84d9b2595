"""From a formula or arrays to a design matrix, its terms and its rows."""
