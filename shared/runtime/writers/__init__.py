"""The ways to write a table. `request` defines the interface that they share."""
