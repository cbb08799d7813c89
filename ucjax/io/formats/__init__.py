"""One file for each format that a case can come in."""
