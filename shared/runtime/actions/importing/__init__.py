"""Another tool's history: its `export`, read by the conventions of the `tools`, and any `damage` in it."""
