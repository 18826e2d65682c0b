"""The sources of a dataset's rows. The `batch` module defines the interface that all sources share."""
