"""Runs a dataset's SQL or Python transform."""
