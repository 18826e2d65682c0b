"""Reads change feeds as rows that have the columns of `medallion_lake.history.changes.rows.FEED_COLUMNS`."""
