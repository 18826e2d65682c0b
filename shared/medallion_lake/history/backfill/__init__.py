"""Turns many dated snapshots into edits."""
