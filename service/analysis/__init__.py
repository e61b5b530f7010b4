"""The functions that need no database, and their small result objects."""
