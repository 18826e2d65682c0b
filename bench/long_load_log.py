"""
Times opening a load log that has up to 100,000 loads, at ten loads per day.

Usage: `python -m bench.long_load_log <result file>`
"""

import datetime as dt
import json
import shutil
import sys
import time
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from pyspark.sql import SparkSession

from medallion_lake import apply_temporal_versioning_delta
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.writer import commit, next_entry

_FIRST_DATE = dt.date(1990, 1, 1)
_SIZES = (100, 1_000, 100_000)


def measure(spark: SparkSession) -> dict[int, dict[str, Any]]:
    folder = Path(mkdtemp())
    results: dict[int, dict[str, Any]] = {}
    first_load = apply_temporal_versioning_delta(
        spark, spark.range(1), str(folder / "table"), "id", None, _FIRST_DATE, "run"
    )
    record = LoadLog(spark, str(folder / "table"))
    # Each iteration writes the log entry of a load that changes no row, and skips the comparison of the rows.
    for number in range(1, _SIZES[-1]):
        date = _FIRST_DATE + dt.timedelta(days=number // 10)
        load = Entry(date.isoformat(), f"run-{number}", business_key=["id"], counts=first_load.counts)
        commit(spark, record, next_entry(record, load), None)
        size = number + 1
        if size in _SIZES:
            files = list(shutil.copytree(folder / "table", folder / str(size)).glob("_loads/**/*.json"))
            results[size] = {"seconds": [], "files": len(files), "bytes": sum(file.stat().st_size for file in files)}
    for _ in range(21):
        for size, result in results.items():
            started = time.perf_counter()
            assert len(LoadLog(spark, str(folder / str(size))).dates) == size // 10
            result["seconds"].append(time.perf_counter() - started)
    return results


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(measure(SparkSession.builder.getOrCreate())))
