"""Models of independent draws of several dependent values."""
