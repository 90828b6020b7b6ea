"""Turning long tables and grids of periods into a column for each series."""
