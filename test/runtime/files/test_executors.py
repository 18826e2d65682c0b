"""Tests the behaviour that differs when executors run in separate processes."""

import hashlib
import io
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import boto3
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from athena_project import s3_settings
from kills import SHORT_LIVED_SPARK_SETTINGS, spark_environment
from lake_project import CHECKOUT, LakeProject
from publisher import zipped

pytestmark = pytest.mark.slow

CLUSTER = SHORT_LIVED_SPARK_SETTINGS | {
    "spark.master": "local-cluster[2,1,1024]",
    "spark.scheduler.minRegisteredResourcesRatio": 1,
    "spark.cores.max": 2,
}

# The second task is still running when the first one fails the job, and Spark reports it afterwards.
FAILING = """
import time
from contextlib import nullcontext, suppress
from runtime.actions.log_redaction import redacted_logs
from medallion_lake.session import start_spark

spark = start_spark()
for value, manner in [("public", nullcontext()), ("confidential", redacted_logs(spark))]:
    with manner, suppress(Exception):
        delayed = spark.range(0, 2, 1, 2).where("reflect('java.lang.Thread', 'sleep', id * 3000) IS NOT NULL")
        delayed.selectExpr(f"raise_error('{value} ' || id)").collect()
time.sleep(3)
"""

LOADING = """
import datetime, json, resource, sys
from pyspark.sql import functions as F
from medallion_lake.session import start_spark
from runtime.files.staging import executors, splits
from runtime.sources import extract
from runtime.spec import Run

def take(candidates):
    rows = candidates[0].rows.groupBy("__origin.file").agg(F.sum("id"), F.max("__origin.line"))
    print(json.dumps({file: facts for file, *facts in rows.collect()}))

spark = start_spark()
executors.MIN_TASK_BYTES = executors.MAX_TASK_BYTES = 2 << 20
# This process can neither parse nor write a file of any size.
del splits.read_file
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
for number, source in enumerate(sys.argv[2:]):
    run = Run("s3://apart", str(number), datetime.date.today(), source, progress=str)
    extract.extract(spark, json.loads(sys.argv[1]), run, take)
"""


def test_no_executor_logs_a_value_of_personal_data(tmp_path):
    settings = CLUSTER | {
        "spark.executor.extraJavaOptions": f"-Dlog4j2.configurationFile={CHECKOUT}/shared/local/log4j2.properties",
        "spark.executorEnv.LAKE_SPARK_LOG": tmp_path / "executors.log",
    }
    subprocess.run([sys.executable, "-c", FAILING], env=spark_environment(settings), check=True)
    assert "public 0" in (tmp_path / "executors.log").read_text()
    for log in (tmp_path / "executors.log", Path(os.environ["LAKE_SPARK_LOG"])):
        assert "confidential " not in log.read_text()


def test_a_source_goes_to_s3_and_is_parsed_there_without_the_drivers_disk(aws, publisher, tmp_path):
    s3, rng, ids = boto3.client("s3", endpoint_url=aws.direct_url), random.Random(1), range(30_000)
    texts, parquet = [rng.randbytes(150).hex() for _ in ids], io.BytesIO()
    pq.write_table(pa.table({"id": ids, "text": [text[:40] for text in texts]}), parquet, row_group_size=5000)
    files = {
        "a.csv": ("id,text\n" + "".join(f'{n},"{texts[n]}\nmore"\n' for n in ids)).encode(),
        "b.jsonl": "".join(json.dumps({"id": n, "text": texts[n][:100]}) + "\n" for n in ids).encode(),
        "c.parquet": parquet.getvalue(),
    }
    s3.create_bucket(Bucket="apart")
    for name, content in files.items():
        s3.put_object(Bucket="apart", Key=f"partner/{name}", Body=content)
    project = LakeProject(None, tmp_path)
    schema = {"a": {"id": {"target_name": "id", "type": "long"}, "text": {"target_name": "text"}}}
    project.add("bronze/a", source_url="s3://apart/partner/", file_table_mapping={"*": "a"}, column_schema=schema)
    sources = ["s3://apart/partner/", publisher.serve("/a.zip", zipped({"b.jsonl": files["b.jsonl"] * 2}))]
    settings = CLUSTER | {f"spark.hadoop.{key}": value for key, value in s3_settings(aws.direct_url).items()}
    printed = subprocess.check_output(
        [sys.executable, "-B", "-c", LOADING, json.dumps(project.spec("bronze/a")), *sources],
        env=spark_environment(settings) | {"AWS_ENDPOINT_URL": aws.direct_url},
    )
    assert list(map(json.loads, printed.splitlines())) == [
        {"a.csv": [sum(ids), 60_000], "b.jsonl": [sum(ids), 30_000], "c.parquet": [sum(ids), 30_000]},
        {"b.jsonl": [sum(ids) * 2, 60_000]},
    ]

    keys = [item["Key"] for item in s3.list_objects_v2(Bucket="apart", Prefix="raw/a/run_id=0/")["Contents"]]
    kept = {Path(key).name: s3.get_object(Bucket="apart", Key=key)["Body"].read() for key in keys if key[-1] != "/"}
    assert [(item["name"], item["sha256"]) for item in json.loads(kept.pop("_manifest.json"))] == [
        (name, hashlib.sha256(content).hexdigest()) for name, content in files.items()
    ]
    assert kept == files
