"""Fitting several series at once."""
