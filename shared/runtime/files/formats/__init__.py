"""A reader for each file format. Readers yield batches of cells, and report every record that they cannot parse."""
