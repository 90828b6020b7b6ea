"""Checking a model against data: statistics, a verdict, plots and a report."""
