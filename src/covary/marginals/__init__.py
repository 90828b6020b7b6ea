"""Univariate distributions, each a map from the normal scale. One family per file."""
