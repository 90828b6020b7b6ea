"""Copulas that are uniform within each cell of a grid."""
