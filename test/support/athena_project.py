"""Runs a project on moto, builds the catalog as its stacks, jobs and crawlers would, and queries it with Trino."""

import base64
import datetime as dt
import json
import math
import os
import re
import subprocess
from collections import Counter
from decimal import Decimal
from functools import partial

import boto3

from lake_project import CHECKOUT, LakeProject
from runtime.actions.run import run_job
from runtime.aws.catalog import sync_catalog

ACCOUNT = "123456789012"
SYNTH = "require(process.argv[1]).synthLake({ project: process.argv[2] })"


def s3_settings(endpoint):
    return {
        "fs.s3.impl": "org.apache.hadoop.fs.s3a.S3AFileSystem",
        "fs.s3a.aws.credentials.provider": "com.amazonaws.auth.EnvironmentVariableCredentialsProvider",
        "fs.s3a.endpoint": endpoint,
        "fs.s3a.endpoint.region": "us-east-1",
        "fs.s3a.path.style.access": "true",
        "fs.s3a.directory.marker.retention": "keep",
    }


def use_s3(spark, endpoint):
    for key, value in s3_settings(endpoint).items():
        spark.sparkContext._jsc.hadoopConfiguration().set(key, value)


class AthenaProject(LakeProject):
    def __init__(self, spark, folder, trino, prefix):
        super().__init__(spark, folder, f"s3://{prefix}-{ACCOUNT}")
        self.trino = trino
        self.prefix = prefix.replace("-", "_")
        self.glue = boto3.client("glue")
        prod = {"account": ACCOUNT, "region": "us-east-1"}
        folder.mkdir(exist_ok=True)
        config = {"etl_resource_prefix": prefix, "database_prefix": self.prefix, "environments": {"prod": prod}}
        (folder / "config.json").write_text(json.dumps(config))
        boto3.client("s3").create_bucket(Bucket=f"{prefix}-{ACCOUNT}")

    def deploy(self):
        out = self.folder / "cdk.out"
        command = ["node", "-e", SYNTH, CHECKOUT / "dist/index.js", self.folder]
        subprocess.run(command, env=os.environ | {"CDK_OUTDIR": str(out)}, check=True)
        self._resources = [
            item for file in out.glob("*.template.json") for item in json.loads(file.read_text())["Resources"].values()
        ]
        for database in self.resources("Glue::Database"):
            self.glue.create_database(DatabaseInput=database["DatabaseInput"])
        for table in self.resources("Glue::Table"):
            self._register(table["DatabaseName"], table["TableInput"])

    def resources(self, kind):
        return [item["Properties"] for item in self._resources if item["Type"] == f"AWS::{kind}"]

    def _register(self, database, table):
        self.glue.create_table(DatabaseName=database, TableInput=table)

    def run_job(self, spec, run):
        result = run_job(self.spark, spec, run, partial(sync_catalog, self.spark, spec, run))
        for crawler in self.resources("Glue::Crawler"):
            if crawler["Name"] in result["crawl"]:
                self._crawl(crawler["DatabaseName"], crawler["Targets"]["DeltaTargets"][0]["DeltaTables"][0])
        return result

    def _crawl(self, database, location):
        """Simulates a crawler that creates native Delta tables, as AWS documents it."""
        name = location.split("/")[-2].replace("-", "_")
        columns = [{"Name": n.lower(), "Type": t} for n, t in self.spark.read.format("delta").load(location).dtypes]
        if name in [table["Name"] for table in self.glue.get_tables(DatabaseName=database)["TableList"]]:
            self.glue.delete_table(DatabaseName=database, Name=name)
        storage = {"Location": location, "Columns": columns, "SerdeInfo": {"Parameters": {"path": location}}}
        parameters = {"table_type": "delta", "spark.sql.sources.provider": "delta"}
        table = {"Name": name, "TableType": "EXTERNAL_TABLE", "Parameters": parameters, "StorageDescriptor": storage}
        self._register(database, table)

    def wrong_answers(self, path, queries):
        """Describes each query on `{table}` whose rows differ in Trino and Spark. Every query must return rows."""
        layer, name = path.split("/")
        self.table(path).localCheckpoint().createOrReplaceTempView("compared")
        wrong = []
        for sql in queries:
            expected = self.spark.sql(sql.format(table="compared")).collect()
            assert expected, sql
            actual = self.trino.ask(sql.format(table=f"{self.prefix}_{layer}.{name.replace('-', '_')}")).rows
            actual, expected = (Counter(map(repr, _normalize(rows))) for rows in (actual, expected))
            if actual != expected:
                wrong.append(f"{sql} adds {[*actual - expected][:2]} and lacks {[*expected - actual][:2]}")
        return wrong


def _normalize(value):
    """Converts a value from either engine to a common form. Trino truncates timestamps to the millisecond."""
    if isinstance(value, str) and re.fullmatch(r"[\d-]{10} [\d:]{8}\.\d+( UTC)?", value):
        value = dt.datetime.fromisoformat(value.replace(" UTC", "Z"))
    if isinstance(value, dt.datetime):
        return value.astimezone(dt.UTC).isoformat(timespec="milliseconds")
    if isinstance(value, list | tuple):
        return [_normalize(item) for item in value]
    if isinstance(value, dict):
        return sorted((str(key), _normalize(item)) for key, item in value.items())
    if isinstance(value, bytearray):
        return base64.b64encode(value).decode()
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, float) and math.isnan(value):
        return "NaN"
    return value.isoformat() if isinstance(value, dt.date) else value
