"""Product integration: from one cell's life to a row, and from the rows to the matrix K."""
