"""Dates: reading them, finding their calendar, placing rows in time, and seasons."""
