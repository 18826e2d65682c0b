"""
Contains `HistoryTable`, which writes SCD type 2 histories, and the planners that turn its inputs into edits.

A history has one row for each version of a key. Each kind of input has a planner: `snapshot`, `backfill`, `changes` and
`imports`. A planner compares its input with the stored versions and returns edits (inserts, updates and deletes of
versions). `HistoryTable` then commits those edits.
"""
