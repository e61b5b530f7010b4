"""The exact distribution of a quadratic form: its spectrum, and the inversion of that."""
