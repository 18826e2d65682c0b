"""Workbooks. A sheet becomes delimited text, so that its header and margins are found as any file's are."""
