"""Fitting copulas, and the process that is made of one."""
