"""Choosing a marginal. It runs in NumPy, since compiling every rival would take a minute."""
