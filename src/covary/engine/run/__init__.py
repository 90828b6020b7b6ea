"""Carrying out a call on a model: in tiles on the host's cores, or in blocks on devices."""
