"""`lake status`, `history`, `diff` and `report`. They only read, and start no JVM."""
