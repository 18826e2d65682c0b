"""
Loads many dates in one job.

The job first builds a `series` of snapshots, from raw files (`from_raw`) or from its inputs (`from_tables`). It then
writes the series to the dataset's tables (`write_tables`).
"""
