"""
Ways to load a daily snapshot. Each module has `load(bench, date)`, which reads the view `default.snapshot`, and
`history(bench)`, which gives the key, the values, `since` (which orders a key's versions) and `open`.
"""

from dataclasses import dataclass
from pathlib import Path

from pyspark.sql import SparkSession


@dataclass(frozen=True)
class Bench:
    spark: SparkSession
    tables: Path
    """All that is written here counts. It is Spark's warehouse folder too."""
    scratch: Path
    """It too is kept from one process to the next."""
    first_date: str
