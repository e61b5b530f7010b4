"""varcomp."""
