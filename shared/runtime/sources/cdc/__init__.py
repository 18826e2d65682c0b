"""Change feeds, as rows with the columns of `runtime.sources.cdc.change_columns.FEED`."""
