"""A model's fields, the sets that they live in, and when two models are equal."""
