"""Observations, checked and laid out in time."""
