"""From cells to numbers, durations, text and missing values."""
