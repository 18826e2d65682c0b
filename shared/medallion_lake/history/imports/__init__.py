"""Turns another tool's versions into edits."""
