"""
Times a load from PostgreSQL to bronze, compared with plain Spark.

Usage: `python -m bench.database_load <job spec> <result file>`
"""

import datetime as dt
import json
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import mkdtemp

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from postgres import PASSWORD, postgres
from runtime.actions.run import run_job
from runtime.spec import JobSpec, Run

_CREATE_TABLE = """CREATE TABLE items AS SELECT n::bigint AS id, md5(n::text) AS code, 'item ' || n % 5000 AS name,
    (n % 100000 / 100.0)::numeric(10,2) AS price, n % 1000 AS stock, DATE '1990-01-01' + n % 12000 AS since,
    to_timestamp(1700000000 + n * 37) AS seen, n % 3 = 0 AS is_sold FROM generate_series(1, 1000000) n; VACUUM items;"""


def measure(spark: SparkSession, spec: JobSpec, url: str) -> dict[str, list[float]]:
    assert spec["source"] and spec["source"]["database"]
    database = spec["source"]["database"]
    warehouse = mkdtemp()

    def ours(connections: int) -> None:
        database.update({"url": url, "max_connections": connections})
        result = run_job(spark, spec, Run(warehouse, f"{time.time_ns()}", dt.date.today(), progress=lambda text: None))
        assert result["status"] == "succeeded", result["reason"]

    def bare() -> None:
        rows = spark.read.jdbc(url, "items", properties={"user": "lake", "password": PASSWORD, "fetchsize": "10000"})
        rows.write.format("delta").mode("overwrite").save(f"{warehouse}/bare")

    contenders: dict[str, Callable[[], None]] = {"ours": lambda: ours(8), "one": lambda: ours(1), "bare": bare}
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    # The runs are interleaved, so that the state of the JVM and the machine affects all of them alike.
    # The first two rounds are the warm-up.
    for name, load in [*contenders.items()] * 7:
        started = time.perf_counter()
        load()
        seconds[name].append(time.perf_counter() - started)
        print(f"  {name}: {seconds[name][-1]:.1f} s", file=sys.stderr)
    tables = [spark.read.format("delta").load(f"{warehouse}/{path}") for path in ("bare", spec["tables"][0]["path"])]
    digest = F.count("*"), F.bit_xor(F.xxhash64(*tables[0].columns))
    assert tables[0].agg(*digest).collect() == tables[1].agg(*digest).collect(), "the two tables differ"
    return {name: times[2:] for name, times in seconds.items()}


if __name__ == "__main__":
    os.environ["PGPASSWORD"] = PASSWORD
    with postgres() as server:
        server.run(_CREATE_TABLE)
        measured = measure(SparkSession.builder.getOrCreate(), json.loads(sys.argv[1]), server.url)
    Path(sys.argv[2]).write_text(json.dumps(measured))
