"""Each kind of file, read on the driver into batches of cells, so that every record is accounted for."""
