"""
Times a daily load into a history with no old versions, and into a history with many.

Usage: `python -m bench.long_history <rows> <result file>`
"""

import json
import sys
import time
from pathlib import Path
from tempfile import mkdtemp

from pyspark.sql import SparkSession

from medallion_lake.temporal.temporal_versioning_delta import apply_temporal_versioning_delta

OLD_VERSIONS = 10


def measure(spark: SparkSession, rows: int) -> dict[str, list[float]]:
    paths = {"short": mkdtemp(), "long": mkdtemp()}

    def load(table: str, date: str, value: str) -> float:
        snapshot = spark.range(rows).selectExpr("string(id) AS code", f"md5(string({value})) AS value")
        started = time.perf_counter()
        apply_temporal_versioning_delta(spark, snapshot, paths[table], "code", None, date, date)
        return time.perf_counter() - started

    for version in range(1, OLD_VERSIONS + 1):
        load("long", f"2026-01-{version:02}", f"id + {version}")
    for table in paths:
        load(table, "2026-01-31", "id")
    seconds: dict[str, list[float]] = {table: [] for table in paths}
    # The runs are interleaved, so that the state of the JVM and the machine affects all of them alike.
    for day in range(1, 5):
        for table in paths:
            seconds[table].append(load(table, f"2026-02-{day:02}", f"if(id % 770 BETWEEN 1 AND {day}, -id, id)"))
    return seconds


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(measure(SparkSession.builder.getOrCreate(), int(sys.argv[1]))))
