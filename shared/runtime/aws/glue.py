"""
The entry point of a Glue job. lib/stacks/dataset sets its fixed arguments, and the state machine adds `--lake-run`.
"""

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
from runtime.actions.result_file import shorten_text
from runtime.actions.run import ACTIONS, run_job, store_run_result
from runtime.aws.catalog import sync_catalog
from runtime.aws.continuous import run_continuously
from runtime.aws.metrics import publish_metrics
from runtime.aws.secrets import read_secret
from runtime.files.raw_reader import find_file
from runtime.result import JobResult
from runtime.spec import JobSpec, Run, run_times

# The actions whose plan the CLI uploads, each with its field of `Run`.
_PLAN_FIELDS = {"backfill": "backfill", "import": "importing", "accept": "accepting"}


def main() -> None:
    """Returns on success and raises on failure, because Glue treats even `sys.exit(0)` as a failure."""
    # awsglue's parser is not used, because it mistakes Glue's own --conf for an abbreviation.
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

    spec: JobSpec = json.loads(_read_s3_text(arguments.lake_spec))
    build_run = partial(_build_run, spec, arguments.lake_warehouse, arguments.lake_source)
    run = build_run(_parse_run_argument(arguments.lake_run or "{}"))
    spark = start_spark()
    if arguments.lake_continuous and not arguments.lake_run:
        results = Folder(spark, run.locate(spec["results_path"]))
        run_continuously(
            arguments,
            spec,
            results,
            lambda request: _run_action(spark, spec, build_run(request), arguments.lake_metrics),
        )
        return
    result = _run_action(spark, spec, run, arguments.lake_metrics)
    if result["status"] == "failed":
        # Glue passes this message to the state machine, whose data has a size limit.
        raise LakeError(shorten_text(result["reason"]))


def _run_action(spark: SparkSession, spec: JobSpec, run: Run, namespace: str) -> JobResult:
    result = run_job(spark, spec, run, partial(sync_catalog, spark, spec, run))
    print(json.dumps(result))
    if run.dry_run:
        # The state machine and the CLI read the result of a dry run too.
        store_run_result(spark, spec, run, result)
    if run.action == "load":
        publish_metrics(namespace, result)
    # lib/operate/overdue-check.ts reads these marker files, so that it need not search the results.
    results = Folder(spark, run.locate(spec["results_path"]))
    if run.action == "load" and result["status"] == "succeeded":
        results.write("_succeeded", result["started_at"])
    if result.get("transient") == "source":
        results.write("_unavailable", result["started_at"])
    return result


def _parse_run_argument(text: str) -> dict[str, Any]:
    """The state machine sends Base64. A person, or an execution that began before an update, sends plain JSON."""
    try:
        request = json.loads(text if text.lstrip().startswith("{") else base64.b64decode(text))
    except ValueError:
        request = None
    if not isinstance(request, dict):
        raise LakeError(
            '--lake-run is not a JSON object. Pass an object such as {"date": "2026-03-01"}, preferably in Base64.'
        )
    return request


def _build_run(spec: JobSpec, warehouse: str, deployed_source: str | None, request: dict[str, Any]) -> Run:
    """
    Validates a run's options. `request` is the input of an execution, which anyone may have typed. It is empty when the
    job is started from the Glue console.
    """
    now = dt.datetime.now(dt.UTC)
    # Use the day on which the execution began, so that a run that crosses midnight is not taken for a late load.
    today = dt.date.fromisoformat(request.get("today") or now.date().isoformat())
    try:
        times = run_times(request.get("date", today.isoformat()), request.get("now") or TIMESTAMP.truncate(now))
    except (ValueError, TypeError):
        raise LakeError(f'The date {request["date"]!r} is not a date. Write it as "YYYY-MM-DD".') from None
    if (date := times["run_date"]) > today:
        raise LakeError(f"The date {date} is in the future. Give the day on which the data was true.")
    sources = request.get("sources", {})
    source = sources.get(spec["id"])
    if not source and spec["source"]:
        source = sources.get(spec["id"].removeprefix("bronze/"))
    source = source or deployed_source
    action = request.get("action", "load")
    dry_run = request.get("dry_run") is True
    if action not in ACTIONS:
        raise LakeError(f"The action {action!r} is unknown. Choose from: {', '.join(ACTIONS)}.")
    if action in ("load", "backfill") and dry_run:
        raise LakeError(f"A {action} has no dry run on AWS. Leave out dry_run.")
    is_forced_export = spec["reads"] == "database" and request.get("force") is True
    if (
        action == "load"
        and spec["source"]
        and spec["write"]["mode"] != "stream"
        and not source
        and date < today
        and not is_forced_export
    ):
        raise LakeError(f"A download would be today's data, not that of {date}. Give that day's file with --source.")
    if source and source.endswith("/_source.url"):
        source = _read_s3_text(source)
    run_id = request.get("run_id") or f"{now:%Y%m%dT%H%M%S}Z-{uuid4().hex[:4]}"
    options = {"force": request.get("force") is True, "dry_run": dry_run, "action": action, "to": request.get("to", {})}
    options |= {name: request.get(name) is True for name in ("no_reuse", "full_refresh", "repair_follows")}
    if action in _PLAN_FIELDS and find_file(plan := f"{warehouse}/{spec['series_path']}/{run_id}.json"):
        options[_PLAN_FIELDS[action]] = json.loads(_read_s3_text(plan))
    return Run(warehouse, run_id, source=source, **times, **options, sync=True, secret=read_secret)


def _read_s3_text(url: str) -> str:
    bucket, _, key = url.removeprefix("s3://").partition("/")
    return str(boto3.client("s3").get_object(Bucket=bucket, Key=key)["Body"].read().decode())
