"""Columns that keep an order or wrap around, as a model in other coordinates."""
