"""`lake test`: a dataset's own steps, on the rows of a case and with no warehouse. Start at run."""
