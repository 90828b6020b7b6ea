"""Random linear combinations with exact gamma and exponential marginals (Lewis 1981)."""
