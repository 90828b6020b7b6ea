"""The autoregressive normal base: of ARTA, VARTA, NORTA and SeasonalVARTA."""
