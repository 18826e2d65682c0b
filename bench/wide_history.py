"""
Times interleaved daily loads of ten rows into a history with 100 columns and a history with 1,000.

Usage: `python -m bench.wide_history <result file>`
"""

import json
import sys
import time
from pathlib import Path
from tempfile import mkdtemp

from pyspark.sql import SparkSession

from medallion_lake import apply_temporal_versioning_delta

_UNTIMED, _TIMED = 2, 3


def measure(spark: SparkSession) -> dict[int, list[float]]:
    folder = mkdtemp()
    seconds: dict[int, list[float]] = {100: [], 1000: []}
    for day in range(1, _UNTIMED + _TIMED + 1):
        for width, times in seconds.items():
            values = (f"string(id * {index} + if(id = 1, {day}, 0)) AS c{index}" for index in range(1, width))
            rows = spark.range(0, 10, 1, 1).selectExpr("id", *values).localCheckpoint()
            started = time.perf_counter()
            result = apply_temporal_versioning_delta(
                spark, rows, f"{folder}/{width}", "id", None, f"2026-01-{day:02}", "run"
            )
            times.append(time.perf_counter() - started)
            assert (result.total, result.changed) == (10, 1 if day > 1 else 0)
    return {width: times[_UNTIMED:] for width, times in seconds.items()}


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(measure(SparkSession.builder.getOrCreate())))
