"""A dataset's one job. Start at run."""
