"""How estimates behave in a scenario: the replicate loop, and what is kept of it."""
