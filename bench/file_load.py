"""
Times loads of files to bronze, compared with plain Spark.

Usage: `python -m bench.file_load <job spec> <format> <result file>`
"""

import datetime as dt
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from bench.snapshots import value_pool
from runtime.actions.run import run_job
from runtime.spec import JobSpec, Run

_VALUES = {
    "code": "lpad(string(id * 2654435761 % 100000000000), 11, '0')",
    "count": "id % 100000",
    "price": "CAST(pmod(xxhash64(id), 1000000) / 100 AS decimal(10,2))",
    "since": "DATE '1990-01-01' + int(id % 12000)",
    "seen": "timestamp_seconds(1700000000 + id * 37)",
}
_OPTIONS = {"header": "true", "escape": '"', "dateFormat": "yyyyMMdd", "timestampFormat": "yyyy-MM-dd HH:mm:ss"}
_ROWS = 1_500_000


def write_files(spark: SparkSession, spec: JobSpec, file_format: str, rows: int, files: int) -> Path:
    """Writes the source files to a new folder, and returns the folder."""
    names = [column["name"] for column in spec["tables"][0]["columns"]]
    pool = value_pool(spark)
    folder = Path(mkdtemp())
    picks = spark.range(0, rows, 1, files).withColumn("pick", F.pmod(F.xxhash64("id"), F.lit(pool.count())))
    values = picks.join(F.broadcast(pool), "pick").select(
        [F.expr(_VALUES.get(name, name)).alias(name) for name in names]
    )
    values.withColumn("count", F.col("count").cast("int")).write.save(
        str(folder), file_format, "overwrite", None, **_OPTIONS
    )
    return folder


def size_of(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.glob("part-*"))


def load(spark: SparkSession, spec: JobSpec, warehouse: str, source: str) -> None:
    run = Run(warehouse, f"{time.time_ns()}", dt.date.today(), source, progress=lambda text: None)
    result = run_job(spark, spec, run)
    assert result["status"] == "succeeded", result["reason"]


def measure(spark: SparkSession, spec: JobSpec, file_format: str) -> dict[str, Any]:
    table = spec["tables"][0]
    warehouse = mkdtemp()
    rows, files = _ROWS, 8
    if file_format == "csv":
        # The CSV input is one file of about 300 MB. A sample shows how many rows that takes.
        sample = write_files(spark, spec, file_format, rows=20_000, files=1)
        rows, files = round(300e6 * 20_000 / size_of(sample)), 1
    small, large = (write_files(spark, spec, file_format, row_count, files) for row_count in (rows // 10, rows))

    def ours(folder: Path) -> None:
        load(spark, spec, warehouse, str(folder))

    def bare(folder: Path) -> None:
        schema = ", ".join(f"{column['name']} {column['type']}" for column in table["columns"])
        read = spark.read.load(str(folder), file_format, schema, **_OPTIONS)
        read.write.format("delta").mode("overwrite").save(f"{warehouse}/bare")

    def timed(contender: Callable[[Path], None], folder: Path) -> float:
        started = time.perf_counter()
        contender(folder)
        seconds = time.perf_counter() - started
        print(f"  {contender.__name__}, {size_of(folder) / 1e6:.0f} MB: {seconds:.1f} s", file=sys.stderr)
        return seconds

    # The runs are interleaved, so that the state of the JVM and the machine affects all of them alike.
    # The small files are the warm-up.
    rounds = [(timed(ours, folder), timed(bare, folder)) for folder in [small] * 3 + [large] * 3][3:]
    digest = F.count("*"), F.bit_xor(F.xxhash64(*(column["name"] for column in table["columns"])))
    tables = [spark.read.format("delta").load(f"{warehouse}/{path}") for path in (table["path"], "bare")]
    assert tables[0].agg(*digest).collect() == tables[1].agg(*digest).collect(), "the two tables differ"
    times = dict(zip(("ours", "bare"), zip(*rounds, strict=True), strict=True))
    return {"rows": rows, "files": files, "megabytes": round(size_of(large) / 1e6), **times}


if __name__ == "__main__":
    session = SparkSession.builder.getOrCreate()
    Path(sys.argv[3]).write_text(json.dumps(measure(session, json.loads(sys.argv[1]), sys.argv[2])))
