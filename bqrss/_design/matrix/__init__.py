"""The design matrix: its terms, its aliased columns and its coding."""
