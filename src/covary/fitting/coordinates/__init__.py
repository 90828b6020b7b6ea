"""Fitting columns that keep an order or wrap around, in other coordinates."""
