"""The methods of estimation: one protocol, the quadratic methods and the likelihood."""
