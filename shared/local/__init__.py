"""Code that runs only locally, behind commands such as `lake run`, `lake exec` and `lake query`. Glue never gets it."""
