"""The likelihood and the prior, in the form that the kernels read."""
