"""Finds the stale dates of each table (`dates`), and works out how to recompute them or why not to (`steps`)."""
