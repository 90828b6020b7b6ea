"""Distributions whose cdf is a Bézier curve (Wagner and Wilson 1996)."""
