"""
Converts the text of cells to column types.

Text that does not fit its type exactly becomes NULL. Nothing is rounded, truncated or guessed.
"""
