"""Finding the table among the rows, and the names of its columns."""
