"""What only a laptop needs: the process behind `lake run`, `lake exec` and `lake query`. Never shipped to Glue."""
