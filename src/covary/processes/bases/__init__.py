"""The normal bases of ARTA, VARTA and SeasonalVARTA: one protocol, and a tuned filter each."""
