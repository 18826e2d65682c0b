"""Writes checked rows to a table. `dispatch` chooses the writer, and `request` defines its input."""
