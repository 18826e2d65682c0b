"""
Times a load of 1,000 new rows into tables of different sizes.

Usage: `python -m bench.batches <stream spec> <downstream spec> <rows>… <result file>`
"""

import datetime as dt
import json
import sys
import time
from pathlib import Path
from tempfile import mkdtemp

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from bench.snapshots import KEY, VALUES, value_pool
from runtime.actions.run import run_job
from runtime.spec import JobSpec, Run

_NEW_ROWS = 1000
_ROUNDS = 7


def measure(spark: SparkSession, stream: JobSpec, reader: JobSpec, sizes: list[int]) -> dict[int, list[float]]:
    pool = value_pool(spark).localCheckpoint()
    pool_size = pool.count()
    folders = {size: (mkdtemp(), Path(mkdtemp())) for size in sizes}

    def rows(ids: DataFrame, day: int) -> DataFrame:
        picked = ids.withColumn("pick", F.pmod(F.xxhash64("id", F.lit(day)), F.lit(pool_size)))
        key = F.lpad((F.col("id") * 2_654_435_761 % 10**11).cast("string"), 11, "0")
        time = F.timestamp_seconds(F.lit(1_700_000_000 + day * 86_400))
        return picked.join(F.broadcast(pool), "pick").select(key.alias(KEY), *VALUES, time.alias("changed_at"))

    def load(size: int, day: int) -> float:
        """Returns the seconds of the downstream load. The new rows' keys are spread over the whole table."""
        warehouse, landing = folders[size]
        ids = spark.range(day, size, size // _NEW_ROWS, 1) if day else spark.range(size)
        rows(ids, day).write.parquet(str(landing / str(day)))
        for spec in (stream, reader):
            run = Run(warehouse, f"{day}", dt.date.today(), str(landing), progress=lambda text: None)
            started = time.perf_counter()
            result = run_job(spark, spec, run)
            assert result["status"] == "succeeded", result["reason"]
        assert result["rows"] == (_NEW_ROWS if day else size), result
        print(f"  {size:,} rows, day {day}: {time.perf_counter() - started:.1f} s", file=sys.stderr)
        return time.perf_counter() - started

    # The runs are interleaved, so that the state of the JVM and the machine affects all of them alike.
    # The first three rounds are the warm-up.
    rounds = [[load(size, day) for size in sizes] for day in range(_ROUNDS + 1)][3:]
    return {size: [times[index] for times in rounds] for index, size in enumerate(sizes)}


if __name__ == "__main__":
    stream_spec, reader_spec, *numbers, result_file = sys.argv[1:]
    session = SparkSession.builder.getOrCreate()
    times = measure(session, json.loads(stream_spec), json.loads(reader_spec), list(map(int, numbers)))
    Path(result_file).write_text(json.dumps(times))
