"""
Measures the CPU, memory and disk that a load to bronze uses on the driver of a cluster.

Usage: `python -m bench.driver_load <job spec> <result file>`
"""

import json
import resource
import sys
import time
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from pyspark.sql import SparkSession

from bench.file_load import load, size_of, write_files
from runtime.spec import JobSpec


def measure(spark: SparkSession, spec: JobSpec, source: Path) -> dict[str, float]:
    """The warehouse is a local folder, so the copy in raw is subtracted from the bytes that the driver writes."""
    jvm: Any = spark.sparkContext._jvm
    before = resource.getrusage(resource.RUSAGE_SELF)
    started = time.perf_counter()
    load(spark, spec, mkdtemp(), str(source))
    after = resource.getrusage(resource.RUSAGE_SELF)
    seconds = time.perf_counter() - started
    jvm.System.gc()
    runtime = jvm.Runtime.getRuntime()
    bytes_written = (after.ru_oublock - before.ru_oublock) * 512
    return {
        "MB of input": size_of(source) / 1e6,
        "Seconds": seconds,
        "CPU time in Python, seconds": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime,
        "Peak memory in Python, MB": after.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3),
        "Data written by Python, excluding raw, MB": (bytes_written - size_of(source)) / 1e6,
        "Heap after garbage collection, MB": (runtime.totalMemory() - runtime.freeMemory()) / 1e6,
    }


if __name__ == "__main__":
    session = SparkSession.builder.master("local-cluster[2,1,2048]").config("spark.executor.memory", "2g").getOrCreate()
    job = json.loads(sys.argv[1])
    small, large = (write_files(session, job, "json", rows, 8) for rows in (300_000, 3_000_000))
    # The first load is the warm-up.
    Path(sys.argv[2]).write_text(json.dumps([measure(session, job, source) for source in (small, small, large)][1:]))
