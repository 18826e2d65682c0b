"""Checks rows before they are written, and quarantines the rejected ones."""
