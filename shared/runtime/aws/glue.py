"""A Glue job's entry point. lib/stacks/dataset sets its fixed arguments, and the state machine adds `--lake-run`."""

import argparse
import base64
import datetime as dt
import json
import logging
import sys
from functools import partial
from typing import Any
from uuid import uuid4

import boto3
from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.history.grain import TIMESTAMP
from medallion_lake.session import start_spark
from runtime.actions.result_file import shortened
from runtime.actions.run import ACTIONS, keep_result, run_job
from runtime.aws.catalog import sync_catalog
from runtime.aws.continuous import keep_running
from runtime.aws.metrics import publish_metrics
from runtime.aws.secrets import from_secrets_manager
from runtime.files.raw_reader import existing
from runtime.result import JobResult
from runtime.spec import JobSpec, Run, run_times


def main() -> None:
    """Returns on success and raises on failure: Glue takes even `sys.exit(0)` for a failure."""
    # Not awsglue's parser, which takes Glue's own --conf for an abbreviation.
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--lake-spec", required=True)
    parser.add_argument("--lake-warehouse", required=True)
    parser.add_argument("--lake-metrics", required=True)
    parser.add_argument("--lake-source")
    parser.add_argument("--lake-continuous")
    parser.add_argument("--lake-fingerprint")
    parser.add_argument("--lake-run")
    arguments, _ = parser.parse_known_args()
    logger = logging.getLogger("runtime")
    logger.addHandler(logging.StreamHandler(sys.stdout))
    logger.setLevel(logging.INFO)

    spec: JobSpec = json.loads(_read(arguments.lake_spec))
    run_of = partial(_run, spec, arguments.lake_warehouse, arguments.lake_source)
    run, spark = run_of(_decoded(arguments.lake_run or "{}")), start_spark()
    if arguments.lake_continuous and not arguments.lake_run:
        results = Folder(spark, run.locate(spec["results_path"]))
        keep_running(arguments, spec, results, lambda given: _act(spark, spec, run_of(given), arguments.lake_metrics))
    elif (result := _act(spark, spec, run, arguments.lake_metrics))["status"] == "failed":
        # Glue passes this message to the state machine, whose data has a size limit.
        raise LakeError(shortened(result["reason"]))


def _act(spark: SparkSession, spec: JobSpec, run: Run, metrics: str) -> JobResult:
    result = run_job(spark, spec, run, partial(sync_catalog, spark, spec, run))
    print(json.dumps(result))
    if run.dry_run:
        # The state machine and the CLI read it.
        keep_result(spark, spec, run, result)
    if run.action == "load":
        publish_metrics(metrics, result)
    # For lib/operate/overdue-check.ts, which would otherwise have to search the results.
    results = Folder(spark, run.locate(spec["results_path"]))
    if run.action == "load" and result["status"] == "succeeded":
        results.write("_succeeded", result["started_at"])
    if result.get("transient") == "source":
        results.write("_unavailable", result["started_at"])
    return result


def _decoded(text: str) -> dict[str, Any]:
    """The state machine sends Base64. A person, or an execution that began before an update, sends plain JSON."""
    try:
        given = json.loads(text if text.lstrip().startswith("{") else base64.b64decode(text))
    except ValueError:
        given = None
    if not isinstance(given, dict):
        raise LakeError('--lake-run is not a JSON object. Give one such as {"date": "2026-03-01"}, best in Base64.')
    return given


def _run(spec: JobSpec, warehouse: str, deployed_source: str | None, given: dict[str, Any]) -> Run:
    """`given` comes from an execution's input, which anyone may have typed. Glue's console gives none."""
    now = dt.datetime.now(dt.UTC)
    # The day on which the execution began, so that a run which crosses midnight is no backfill.
    today = dt.date.fromisoformat(given.get("today") or now.date().isoformat())
    try:
        times = run_times(given.get("date", today.isoformat()), given.get("now") or TIMESTAMP.of(now))
    except (ValueError, TypeError):
        raise LakeError(f'The date {given["date"]!r} is not a date. Write it as "YYYY-MM-DD".') from None
    if (date := times["run_date"]) > today:
        raise LakeError(f"The date {date} is in the future. Give the day on which the data was true.")
    sources = given.get("sources", {})
    source = (
        sources.get(spec["id"])
        or (spec["source"] and sources.get(spec["id"].removeprefix("bronze/")))
        or deployed_source
    )
    action, dry_run = given.get("action", "load"), given.get("dry_run") is True
    if action not in ACTIONS:
        raise LakeError(f"The action {action!r} is unknown. Choose from: {', '.join(ACTIONS)}.")
    if action in ("load", "backfill") and dry_run:
        raise LakeError(f"A {action} has no dry run on AWS. Leave out dry_run.")
    is_forced = spec["reads"] == "database" and given.get("force") is True
    if (
        action == "load"
        and spec["source"]
        and spec["write"]["mode"] != "stream"
        and not source
        and date < today
        and not is_forced
    ):
        raise LakeError(f"A download would be today's data, not that of {date}. Give that day's file with --source.")
    if source and source.endswith("/_source.url"):
        source = _read(source)
    run_id = given.get("run_id") or f"{now:%Y%m%dT%H%M%S}Z-{uuid4().hex[:4]}"
    options = {"force": given.get("force") is True, "dry_run": dry_run, "action": action, "to": given.get("to", {})}
    if action in ("backfill", "import") and existing(plan := f"{warehouse}/{spec['series_path']}/{run_id}.json"):
        options["backfill" if action == "backfill" else "importing"] = json.loads(_read(plan))
    return Run(warehouse, run_id, source=source, **times, **options, sync=True, secret=from_secrets_manager)


def _read(url: str) -> str:
    bucket, _, key = url.removeprefix("s3://").partition("/")
    return str(boto3.client("s3").get_object(Bucket=bucket, Key=key)["Body"].read().decode())
