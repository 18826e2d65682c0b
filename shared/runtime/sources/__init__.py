"""The sources of a dataset's rows. `batch` defines the interface that they share."""
