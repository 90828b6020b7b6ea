"""Dependence apart from marginals: vectors whose columns are each uniform on (0, 1)."""
