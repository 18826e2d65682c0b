"""
Times several daily loads in this process, and interleaves the contenders. Spark's warehouse folder holds the tables
that an earlier process wrote.

Usage: `python -m bench.daily_load <contender,…> <snapshots> <first day> <days> <result file>`
"""

import datetime as dt
import importlib
import json
import resource
import sys
import time
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from bench.contenders import Bench
from bench.snapshots import KEY, VALUES

_FIRST_DATE = dt.date(2026, 1, 1)


def _file_sizes(folder: Path) -> dict[Path, int]:
    """Returns each file's size. Skips the hidden checksum files, which Hadoop writes only on a local disk."""
    return {path: path.stat().st_size for path in folder.rglob("[!.]*") if path.is_file()}


def _peak_bytes(spark: SparkSession) -> int | None:
    jvm: Any = spark.sparkContext._jvm
    status = Path(f"/proc/{jvm.ProcessHandle.current().pid()}/status")
    if not status.exists():
        return None
    java = next(int(line.split()[1]) for line in status.read_text().splitlines() if line.startswith("VmHWM"))
    return (java + resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * 1024


def _digests(history: DataFrame, last: DataFrame) -> dict[str, str]:
    """
    Returns checksums that match for equal histories, whatever the format of their dates.

    `all` covers every key, and `kept` covers only the keys in the last snapshot.
    """
    versions = history.select(KEY, "since", "open", F.xxhash64(F.to_json(F.struct(*VALUES))).alias("values"))
    digest = F.xxhash64(KEY, "values", "open", F.row_number().over(Window.partitionBy(KEY).orderBy("since")))
    rows = versions.join(last.select(KEY, F.lit(True).alias("kept")), KEY, "left").select(
        "kept", digest.alias("digest")
    )
    sums = rows.selectExpr("count(*) || ':' || bit_xor(digest) AS all", "bit_xor(if(kept, digest, 0)) || '' AS kept")
    return sums.collect()[0].asDict()


def _catalog_statements(spark: SparkSession) -> list[str]:
    """Returns SQL that recreates this process's tables and views in a new process, in place of a metastore."""
    statements = [f"CREATE DATABASE IF NOT EXISTS {database.name}" for database in spark.catalog.listDatabases()]
    all_tables = [
        table for database in spark.catalog.listDatabases() for table in spark.catalog.listTables(database.name)
    ]
    for table in sorted(all_tables, key=lambda table: table.tableType == "VIEW"):
        name = f"`{table.database}`.`{table.name}`"
        if table.database == "bench":
            statements.append(spark.sql(f"SHOW CREATE TABLE {name}").collect()[0][0])
        elif table.tableType in ("MANAGED", "EXTERNAL"):
            location = spark.sql(f"DESCRIBE DETAIL {name}").collect()[0]["location"]
            statements.append(f"CREATE TABLE {name} USING delta LOCATION '{location}'")
    return statements


def measure(names: list[str], snapshots: Path, days: range) -> dict[str, Any]:
    spark = SparkSession.builder.getOrCreate()
    tables = Path(str(spark.conf.get("spark.sql.warehouse.dir")).removeprefix("file:"))
    bench = Bench(spark, tables, scratch=tables.parent, first_date=_FIRST_DATE.isoformat())
    catalog = tables.parent / "catalog.json"
    contenders = {name: importlib.import_module(f"bench.contenders.{name}") for name in names}
    pending_statements = json.loads(catalog.read_text()) if catalog.exists() else []
    loads: dict[str, list[dict[str, float]]] = {name: [] for name in names}
    for day in days:
        spark.sql(f"CREATE OR REPLACE VIEW default.snapshot AS SELECT * FROM parquet.`{snapshots / str(day)}`")
        for name, contender in contenders.items():
            before = _file_sizes(tables)
            started = time.perf_counter()
            # These statements are timed because they read the Delta log, which the load would otherwise have to do.
            while pending_statements:
                spark.sql(pending_statements.pop(0))
            contender.load(bench, (_FIRST_DATE + dt.timedelta(days=day)).isoformat())
            seconds = time.perf_counter() - started
            written = [size for path, size in _file_sizes(tables).items() if path not in before]
            loads[name].append({"seconds": seconds, "bytes": sum(written), "objects": len(written)})
            print(f"  {name}, day {day}: {seconds:.1f} s", file=sys.stderr)
    peak = _peak_bytes(spark)
    catalog.write_text(json.dumps(_catalog_statements(spark)))
    history = contenders[names[0]].history(bench) if days.start else None
    digests = None if history is None else _digests(history, spark.table("default.snapshot"))
    return {"loads": loads, "peak": peak, "digests": digests}


if __name__ == "__main__":
    contender_names, folder, first, count, result = sys.argv[1:]
    measured = measure(contender_names.split(","), Path(folder), range(int(first), int(first) + int(count)))
    Path(result).write_text(json.dumps(measured))
