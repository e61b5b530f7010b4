"""What one set of data says about its components."""
