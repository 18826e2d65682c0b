"""Turns one snapshot into edits."""
