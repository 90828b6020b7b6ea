"""Correlation measures, and matching them through a normal base."""
