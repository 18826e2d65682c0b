"""Finds the tables on which `check`, `restore` and `maintain` work."""

from pyspark.sql import SparkSession

from medallion_lake.errors import Skipped
from medallion_lake.tables.load_log import DeltaLogFiles
from runtime.spec import JobSpec, NamedPath, Run


def loaded_tables(spark: SparkSession, spec: JobSpec, run: Run, *, quarantines: bool = False) -> list[NamedPath]:
    """Returns the dataset's tables that exist, with their full paths. Skips the dataset if there are none."""
    tables: list[NamedPath] = []
    for table in spec["tables"]:
        tables.append(table)
        if quarantines and table["quarantine"]:
            tables.append(table["quarantine"])
    located = [NamedPath(name=table["name"], path=run.locate(table["path"])) for table in tables]
    if existing := [table for table in located if DeltaLogFiles(spark, table["path"]).latest >= 0]:
        return existing
    raise Skipped(f"It was never loaded. Load it with: lake run {spec['id']}")
