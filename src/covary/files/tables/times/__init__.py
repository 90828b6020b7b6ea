"""Finding when each row was observed."""
