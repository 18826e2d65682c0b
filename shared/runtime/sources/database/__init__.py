"""A table or a query of a database, over JDBC: `dump` keeps its rows in raw, and `kept` types them from there."""
