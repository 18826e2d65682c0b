"""Reads Excel workbooks. Each sheet is converted to CSV, so header and footer detection works as for any CSV file."""
