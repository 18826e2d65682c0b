"""Implements the profiling behind `lake add`, which reads a source with the jobs' own readers and proposes a config."""
