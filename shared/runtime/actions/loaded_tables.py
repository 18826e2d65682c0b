from pyspark.sql import SparkSession

from medallion_lake.errors import Skipped
from medallion_lake.tables.load_log import Log
from runtime.spec import JobSpec, NamedPath, Run


def loaded_tables(spark: SparkSession, spec: JobSpec, run: Run, quarantines: bool = False) -> list[NamedPath]:
    """The dataset's tables that exist, with their whole paths."""
    tables = [
        each for table in spec["tables"] for each in (table, table["quarantine"] if quarantines else None) if each
    ]
    located = [NamedPath(name=table["name"], path=run.locate(table["path"])) for table in tables]
    if found := [table for table in located if Log(spark, table["path"]).latest >= 0]:
        return found
    raise Skipped(f"It was never loaded. Load it with: lake run {spec['id']}")
