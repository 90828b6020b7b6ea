"""Models of values in sequence."""
