"""Keeps `apply_temporal_versioning_delta` at its released path. The algorithms are in `medallion_lake.history`."""
