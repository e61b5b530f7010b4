"""`varcomp.fit`: estimating variance components from data."""
