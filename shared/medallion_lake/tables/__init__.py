"""Reads and writes Delta tables by path, together with the load log and the other files kept beside a table."""
