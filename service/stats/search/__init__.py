"""Which design to run."""
