"""Finding the design to run."""
