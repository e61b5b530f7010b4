"""The studies and synthetic data that `varcomp init --example` writes."""
