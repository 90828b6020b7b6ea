"""Marginals made from other marginals."""
