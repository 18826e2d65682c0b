"""
Times loads and look-ups on a history after 5, 90 and 100 daily loads.

Usage: `python -m bench.maintained <job spec> <result file>`
"""

import datetime as dt
import json
import shutil
import sys
import time
from pathlib import Path
from tempfile import mkdtemp

from pyspark.sql import SparkSession

from medallion_lake.temporal.temporal_versioning_delta import apply_temporal_versioning_delta
from runtime.actions.run import run_job
from runtime.spec import JobSpec, Run

_ROWS = 380_000
# The 90th load is the second to last before an OPTIMIZE, when the table is almost at its slowest.
_COPIED_DAYS = (5, 90, 100)


def measure(spark: SparkSession, spec: JobSpec) -> dict[int, dict[str, list[float]]]:
    warehouse = mkdtemp()
    copies = {day: f"{mkdtemp()}/table" for day in _COPIED_DAYS}
    table = f"{warehouse}/{spec['tables'][0]['path']}"

    def load(path: str, day: int) -> float:
        # Each day another 770th of the keys gets a new value.
        snapshot = spark.range(_ROWS).selectExpr(
            "string(id) AS code", f"md5(string(if(id % 770 < {day}, -id, id))) AS value"
        )
        started = time.perf_counter()
        apply_temporal_versioning_delta(spark, snapshot, path, "code", None, _date(day), str(day))
        return time.perf_counter() - started

    def look_up(path: str, code: int) -> float:
        started = time.perf_counter()
        assert spark.read.format("delta").load(path).filter(f"code = '{code}'").collect()
        return time.perf_counter() - started

    for day in range(1, max(_COPIED_DAYS) + 1):
        print(f"  day {day}: {load(table, day):.1f} s", file=sys.stderr)
        if day % 7 == 0:
            result = run_job(spark, spec, Run(warehouse, str(day), _date(day), action="maintain"))
            assert result["status"] == "succeeded", result["reason"]
        if day in copies:
            shutil.copytree(table, copies[day])

    seconds: dict[int, dict[str, list[float]]] = {day: {"load": [], "look_up": []} for day in _COPIED_DAYS}
    # The runs are interleaved, so that the state of the JVM and the machine affects all of them alike.
    for code in range(1, _ROWS, _ROWS // 15):
        for day, path in copies.items():
            seconds[day]["look_up"].append(look_up(path, code))
    for offset in range(1, 6):
        for day, path in copies.items():
            seconds[day]["load"].append(load(path, day + offset))
    return seconds


def _date(day: int) -> dt.date:
    return dt.date(2025, 12, 31) + dt.timedelta(days=day)


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(measure(SparkSession.builder.getOrCreate(), json.loads(sys.argv[1]))))
