"""What is built on `Model`: simulations over its replications, and its free parameters."""
