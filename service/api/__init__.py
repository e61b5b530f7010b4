"""The front door: `connect`, `Lab` and `Study`."""
