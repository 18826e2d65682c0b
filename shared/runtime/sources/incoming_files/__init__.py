"""Loads the files that arrive in a folder, each exactly once."""
