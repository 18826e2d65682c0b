"""Many dates at once. A job makes its `series` of snapshots, `from_raw` or `from_tables`, and then writes `tables`."""
