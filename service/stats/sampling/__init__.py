"""Scenarios, their random streams, and the cell means drawn from them."""
