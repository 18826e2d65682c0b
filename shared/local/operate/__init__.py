"""
Implements `lake status`, `history`, `diff` and `report`, and plans backfills and rebuilds.

These commands only read the warehouse, and start no JVM.
"""
