"""The sampler of LL-LS for many columns, which holds only those whose slopes are not 0."""
