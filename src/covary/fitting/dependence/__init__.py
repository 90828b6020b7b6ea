"""Estimating the normal base from scores, with ties, gaps and seasons."""
