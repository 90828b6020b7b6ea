"""The moving-window process of Strelen and Nassaj (2007)."""
