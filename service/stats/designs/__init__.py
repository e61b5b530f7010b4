"""Models, patterns of observations, and the generators of patterns."""
