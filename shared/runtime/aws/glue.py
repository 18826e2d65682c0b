"""
The entry point of a Glue job. lib/stacks/dataset sets its fixed arguments, and the state machine adds `--lake-run`.
"""

import argparse
import json
import logging
import sys
import time
from functools import partial
from typing import Any, cast

from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.session import start_spark
from runtime.actions.result_file import new_result, shorten_text, store_result
from runtime.actions.run import run_job, store_run_result
from runtime.actions.run_members import run_members
from runtime.aws.catalog import sync_catalog
from runtime.aws.continuous import run_continuously
from runtime.aws.job_summary import summarize_members
from runtime.aws.lease import may_still_run
from runtime.aws.metrics import publish_metrics
from runtime.aws.run_request import build_runs, parse_run_argument, read_s3_text
from runtime.aws.upstream import Upstream
from runtime.result import JobResult
from runtime.spec import JobSpec, ManyTableSpec, Run, members_of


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

    spec: JobSpec | ManyTableSpec = json.loads(read_s3_text(arguments.lake_spec))
    runs_for = partial(build_runs, spec, arguments.lake_warehouse, arguments.lake_source)
    first_request = parse_run_argument(arguments.lake_run or "{}")
    first_runs = runs_for(first_request)
    spark = start_spark()
    if arguments.lake_continuous and not arguments.lake_run:
        results = Folder(spark, f"{arguments.lake_warehouse}/{spec['results_path']}")
        run_continuously(
            arguments,
            spec,
            results,
            lambda request: _run_action(spark, spec, runs_for(request), request, arguments.lake_metrics),
        )
        return
    result = _run_action(spark, spec, first_runs, first_request, arguments.lake_metrics)
    if result["status"] == "failed":
        # Glue passes this message to the state machine, whose data has a size limit.
        raise LakeError(shorten_text(result["reason"]))


def _run_action(
    spark: SparkSession,
    spec: JobSpec | ManyTableSpec,
    runs: list[tuple[JobSpec, Run]],
    request: dict[str, Any],
    namespace: str,
) -> JobResult:
    started = time.monotonic()
    first_spec, run = runs[0]
    upstream = Upstream(spark, run, request.get("upstream", {}))
    run_dataset = partial(_run_dataset, upstream, spec["id"])
    if request.get("is_downstream"):
        # The job was not asked for, so it loads only the tables that are downstream of those that ran.
        runs = [(member, member_run) for member, member_run in runs if upstream.has_input_in_run(member)] or runs
    results = Folder(spark, run.locate(spec["results_path"]))
    if "members" in spec:
        selected = cast(ManyTableSpec, spec) | {"members": [member for member, _ in runs]}
        dataset_results = run_members(spark, selected, [member_run for _, member_run in runs], run_member=run_dataset)
        result = summarize_members(selected, run, dataset_results, time.monotonic() - started)
        store_result(results, result)
    else:
        result = run_dataset(spark, first_spec, run)
        dataset_results = [result]
    if run.action == "load":
        publish_metrics(namespace, result | {"tables": [table for item in dataset_results for table in item["tables"]]})
    # lib/operate/overdue-check.ts reads these marker files, so that it need not search the results.
    has_loaded_all = [item["status"] for item in dataset_results] == ["succeeded"] * len(members_of(spec))
    if run.action == "load" and has_loaded_all:
        results.write("_succeeded", result["started_at"])
    if result.get("transient") == "source":
        results.write("_unavailable", result["started_at"])
    return result


def _run_dataset(upstream: Upstream, job_id: str, spark: SparkSession | None, spec: JobSpec, run: Run) -> JobResult:
    assert spark
    if reason := upstream.reason_to_skip(spec) or _reason_to_wait(job_id, spec, run):
        result = new_result(spec, run.action, run.run_id, run.run_date.isoformat())
        result |= {"status": "skipped", "reason": reason, "is_blocked": True}
    else:
        result = run_job(spark, spec, run, partial(sync_catalog, spark, spec, run))
    # One write keeps the line whole when several tables end at once.
    sys.stdout.write(f"{json.dumps(result)}\n")
    if run.dry_run or reason:
        # The state machine and the CLI read these results too.
        store_run_result(spark, spec, run, result)
    return result


def _reason_to_wait(job_id: str, spec: JobSpec, run: Run) -> str | None:
    """An adopted table's former job runs until its lease has expired, and a table must never have two writers."""
    is_adopted = spec["id"] != job_id and not spec["id"].startswith(f"{job_id}.")
    if is_adopted and spec["reads"] == "kafka" and may_still_run(run.locate(f"{spec['results_path']}/_lease")):
        return "Its former continuous job may still be running. It is loaded once that job's lease has expired."
    return None
