"""`varcomp serve`: a live, read-only page of a database."""
