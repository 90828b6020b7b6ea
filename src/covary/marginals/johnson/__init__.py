"""Johnson's (1949) translation system: Z = γ + δ f((X − ξ) / λ) is standard normal."""
