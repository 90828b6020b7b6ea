"""Marginals whose every value has positive probability."""
