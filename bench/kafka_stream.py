"""
Times the load of a Kafka topic, compared with a plain Spark stream.

Usage: `python -m bench.kafka_stream <job spec> <result file>`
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

from broker import broker
from generate import events, send
from local.query.duckdb_connection import connect
from runtime.actions.run import run_job
from runtime.sources.kafka.message_schema import spark_type
from runtime.spec import JobSpec, KafkaSpec, Run

_MESSAGES = 1_000_000
_QUERY = "SELECT country, count(*), round(sum(amount)) FROM {} WHERE event_type = 'purchase' GROUP BY 1 ORDER BY 1"


def _time_interleaved(rounds: int, **contenders: Callable[[], object]) -> dict[str, list[float]]:
    """Returns each contender's times. An extra first round is the warm-up, and is left out."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, work in contenders.items():
            started = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - started)
            print(f"  {name}: {seconds[name][-1]:.2f} s", file=sys.stderr)
    return {name: times[1:] for name, times in seconds.items()}


def measure(spark: SparkSession, spec: JobSpec, kafka: KafkaSpec) -> dict[str, Any]:
    schema = spark_type(kafka["shape"])
    tables: dict[str, str] = {}

    def ours() -> None:
        run = Run(mkdtemp(), "run", dt.date.today(), progress=lambda text: None)
        result = run_job(spark, spec, run)
        assert result["rows"] == _MESSAGES, result
        tables["ours"] = run.locate(spec["tables"][0]["path"])

    def bare() -> None:
        tables["bare"] = mkdtemp()
        options = {"subscribe": kafka["topic"], "kafka.bootstrap.servers": kafka["bootstrap_servers"]}
        reader = spark.readStream.format("kafka").options(**options, startingOffsets="earliest")
        records = reader.option("maxOffsetsPerTrigger", kafka["max_messages_per_batch"]).load()
        rows = records.withColumn("row", F.from_json(F.col("value").cast("string"), schema))
        writer = rows.select("row.*", "topic", "partition", "offset", "timestamp").writeStream.format("delta")
        writer.option("checkpointLocation", mkdtemp()).trigger(availableNow=True).start(
            tables["bare"]
        ).awaitTermination()

    with broker({"PLAINTEXT": int(kafka["bootstrap_servers"].split(":")[1])}):
        send(kafka["bootstrap_servers"], kafka["topic"], events(0, _MESSAGES))
        loads = {}
        for size in (100_000, kafka["max_messages_per_batch"]):
            kafka["max_messages_per_batch"] = size
            loads[size] = _time_interleaved(5, ours=ours, bare=bare)
    digest = F.count("*"), F.bit_xor(F.xxhash64(*schema.names))
    assert len({spark.read.format("delta").load(path).agg(*digest).first() for path in tables.values()}) == 1

    files = Path(mkdtemp())
    with (files / "events.json").open("w") as file:
        file.writelines(json.dumps(event, separators=(",", ":")) + "\n" for event in events(0, _MESSAGES))
    sizes = [sum(path.stat().st_size for path in Path(folder).rglob("[!.]*.*")) for folder in (tables["ours"], files)]
    spark.read.schema(schema).json(str(files)).createOrReplaceTempView("files")
    spark.read.format("delta").load(tables["ours"]).createOrReplaceTempView("ours")
    duck = connect(None)
    engines: dict[str, tuple[Callable[[str], list[Any]], str, str]] = {
        "Spark": (lambda sql: spark.sql(sql).collect(), "ours", "files"),
        "DuckDB": (lambda sql: duck.sql(sql).fetchall(), f"delta_scan('{tables['ours']}')", f"read_json('{files}/*')"),
    }
    queries = {name: _compare_queries(*engine) for name, engine in engines.items()}
    return {"loads": loads, "bytes": sizes, "queries": queries}


def _compare_queries(run_query: Callable[[str], list[Any]], table: str, files: str) -> dict[str, list[float]]:
    assert run_query(_QUERY.format(table)) == run_query(_QUERY.format(files)), "the two answers differ"
    return _time_interleaved(
        21, ours=lambda: run_query(_QUERY.format(table)), files=lambda: run_query(_QUERY.format(files))
    )


if __name__ == "__main__":
    job_spec = json.loads(sys.argv[1])
    Path(sys.argv[2]).write_text(
        json.dumps(measure(SparkSession.builder.getOrCreate(), job_spec, job_spec["source"]["kafka"]))
    )
