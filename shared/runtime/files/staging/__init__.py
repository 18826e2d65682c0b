"""Writes parsed files as Parquet, so that every executor can read the rows."""
