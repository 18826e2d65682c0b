"""A folder in which files arrive, as a source."""
