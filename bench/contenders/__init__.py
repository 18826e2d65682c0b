"""
Each module in this package loads a daily snapshot with one tool or technique, and has two functions:

- `load(bench, date)` loads the view `default.snapshot`.
- `history(bench)` returns the key, the values, `since` (which orders a key's versions) and `open`.
"""

from dataclasses import dataclass
from pathlib import Path

from pyspark.sql import SparkSession


@dataclass(frozen=True)
class Bench:
    spark: SparkSession
    tables: Path
    """Spark's warehouse folder. Every file written here counts towards the reported bytes and objects."""
    scratch: Path
    """A folder for a tool's own files. Like `tables`, it is kept from one process to the next."""
    first_date: str
