"""Reads a database table or query over JDBC. `dump` saves the rows in raw, and `raw_rows` reads and types them."""
