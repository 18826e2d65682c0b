"""Holds the first public function at its released path. The algorithms are in `medallion_lake.history`."""
