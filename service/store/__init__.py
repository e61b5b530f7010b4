"""Tables, engines and transactions. Nothing outside this package writes to the database."""
