"""`lake add`: looks at a source with the jobs' own readers, and says what config would suit it."""
