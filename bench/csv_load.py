"""Times a CSV's load to bronze against bare Spark's: `python -m bench.csv_load <job spec> <result file>`."""

import datetime as dt
import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from bench.snapshots import value_pool
from runtime.jobs.run import run_job
from runtime.spec import JobSpec, Run

_VALUES = {
    "code": "lpad(string(id * 2654435761 % 100000000000), 11, '0')",
    "count": "id % 100000",
    "price": "CAST(pmod(xxhash64(id), 1000000) / 100 AS decimal(10,2))",
    "since": "date_format(DATE '1990-01-01' + int(id % 12000), 'yyyyMMdd')",
    "seen": "string(timestamp_seconds(1700000000 + id * 37))",
}


def _write_csv(spark: SparkSession, names: list[str], rows: int) -> Path:
    pool, folder = value_pool(spark), Path(mkdtemp())
    picks = spark.range(0, rows, 1, 1).withColumn("pick", F.pmod(F.xxhash64("id"), F.lit(pool.count())))
    values = picks.join(F.broadcast(pool), "pick").select(
        [F.expr(_VALUES.get(name, name)).alias(name) for name in names]
    )
    values.write.csv(str(folder), "overwrite", header=True, escape='"')
    return next(folder.glob("*.csv"))


def measure(spark: SparkSession, spec: JobSpec) -> dict[str, list[float]]:
    table, warehouse = spec["tables"][0], mkdtemp()
    names = [column["name"] for column in table["columns"]]
    probe = _write_csv(spark, names, 20_000).stat().st_size / 20_000
    small, large = (_write_csv(spark, names, round(size / probe)) for size in (30e6, 300e6))
    jvm: Any = spark.sparkContext._jvm

    def ours(file: Path) -> None:
        result = run_job(
            spark, spec, Run(warehouse, f"{time.time_ns()}", dt.date.today(), str(file), progress=lambda text: None)
        )
        assert result["status"] == "succeeded", result["reason"]

    def bare(file: Path) -> None:
        schema = ", ".join(f"{column['name']} {column['type']}" for column in table["columns"])
        formats = {"dateFormat": "yyyyMMdd", "timestampFormat": "yyyy-MM-dd HH:mm:ss"}
        rows = spark.read.options(header=True, escape='"', **formats).csv(str(file), schema)
        rows.write.format("delta").mode("overwrite").save(f"{warehouse}/bare")

    def cpu_seconds() -> float:
        return float(
            time.process_time() + jvm.ProcessHandle.current().info().totalCpuDuration().get().toMillis() / 1000
        )

    def timed(load: Callable[[Path], None], file: Path) -> tuple[float, float]:
        started, used = time.perf_counter(), cpu_seconds()
        load(file)
        seconds = time.perf_counter() - started
        print(f"  {load.__name__}, {file.stat().st_size / 1e6:.0f} MB: {seconds:.1f} s", file=sys.stderr)
        return seconds, (cpu_seconds() - used) / seconds

    result: dict[str, list[Any]] = {"megabytes": [], "python_peaks": []}
    for file in (small, large):
        # In turns, so that both meet the same JVM and the same machine. The small file is the warm-up too.
        rounds = [(*timed(ours, file), timed(bare, file)[0]) for _ in range(3)]
        result |= dict(zip(("ours", "cores", "bare"), map(list, zip(*rounds, strict=True)), strict=True))
        result["megabytes"].append(round(file.stat().st_size / 1e6))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        result["python_peaks"].append(round(peak / (1e6 if sys.platform == "darwin" else 1e3)))
    digest = F.count("*"), F.bit_xor(F.xxhash64(*names))
    tables = [spark.read.format("delta").load(f"{warehouse}/{path}") for path in (table["path"], "bare")]
    assert tables[0].agg(*digest).collect() == tables[1].agg(*digest).collect(), "the two tables differ"
    return result


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(measure(SparkSession.builder.getOrCreate(), json.loads(sys.argv[1]))))
