"""Runs one action on one dataset, and stores the result."""

import logging
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cache

from py4j.protocol import Py4JError
from pyspark.sql import SparkSession

from medallion_lake.errors import (
    LakeError,
    Skipped,
    describe_error,
    is_redacting_values,
    redacting_values,
    transient_cause,
)
from medallion_lake.filesystem import Folder
from medallion_lake.tables.description import using_description
from medallion_lake.tables.load_log import DeltaLogFiles
from medallion_lake.tables.writer import hold_folder_lock
from runtime.actions.accept import accept
from runtime.actions.backfill.action import backfill
from runtime.actions.check import check
from runtime.actions.importing.action import import_history
from runtime.actions.load import load
from runtime.actions.log_redaction import redacted_logs
from runtime.actions.maintain import maintain
from runtime.actions.restore import restore
from runtime.actions.result_file import new_result, store_result
from runtime.fingerprints.alerts import check_neighbouring_dates
from runtime.result import JobResult, ResultFields
from runtime.spec import JobSpec, Run, is_bronze, needs_redaction

# Users filter their logs by this released name.
log = logging.getLogger("runtime.jobs.run")

_ACTIONS_WITH_SPARK = {
    "check": check,
    "restore": restore,
    "maintain": maintain,
    "backfill": backfill,
    "import": import_history,
}
ACTIONS = {"load": load, **_ACTIONS_WITH_SPARK, "accept": accept}


def run_job(
    spark: SparkSession | None, spec: JobSpec, run: Run, update_catalog: Callable[[], list[str]] = list
) -> JobResult:
    """
    Returns the result, also if the action fails, and stores it unless this is a dry run. `update_catalog` is called
    after the tables are written, and returns the crawlers that need to run.

    For a warehouse on the local disk, `spark` may be None. The job then calls `run.start_spark` if it needs Spark.
    """
    started = time.monotonic()
    run = replace(run, moment=run.load_date if spec["grain"] == "timestamp" else None)
    result = new_result(spec, run.action, run.run_id, run.load_date)
    result |= {"sample": run.sample, "warnings": run.warnings}
    if spec["pii_columns"]:
        result["is_redacted"] = True
    if run.backfill and run.backfill.get("repair"):
        result["is_repair"] = True
    # A many-table job redacts once for all of its tables, because the logs belong to the whole process.
    starts_redaction = needs_redaction(spec) and not is_redacting_values()
    with redacted_run(spark, run) if starts_redaction else nullcontext(run) as run:
        try:
            with _lock_tables(spark, spec, run), using_description(spec["description"]):
                result = {**result, **_run_action(spark, spec, run)}
            if run.action in ("load", "restore", "backfill", "import") and result["tables"] and not run.dry_run:
                result["crawl"] = update_catalog()
                result = {**result, **_sync_to_dynamodb(spark, spec, run)}
        except Skipped as skip:
            result |= {"status": "skipped", "reason": str(skip)}
        except Exception as error:
            result |= {"status": "failed", "reason": _failure_reason(spark, spec, run, error)}
            if cause := transient_cause(error):
                result["transient"] = cause
            trace = traceback.format_tb(error.__traceback__) if needs_redaction(spec) else traceback.format_exc()
            log.error("%s failed: %s\n%s", spec["id"], result["reason"], "".join(trace))
    result["seconds"] = round(time.monotonic() - started, 1)
    if not run.dry_run:
        store_run_result(spark, spec, run, result)
    return result


def _run_action(spark: SparkSession | None, spec: JobSpec, run: Run) -> ResultFields:
    if action := _ACTIONS_WITH_SPARK.get(run.action):
        return action(spark or run.start_spark(), spec, run)
    if run.action == "accept":
        return accept(spark, spec, run)
    if is_bronze(spec):
        return load(spark, spec, run)
    try:
        fields = load(spark, spec, run)
    except LakeError as error:
        if not (error.is_out_of_order and (run.repair_follows or isinstance(error, Skipped))):
            raise
        fields = ResultFields(status="skipped", reason=str(error), is_deferred=run.repair_follows)
    if spec["env"] != "local" and not run.repair_follows:
        fields |= check_neighbouring_dates(spark, spec, run)
    return fields


@contextmanager
def redacted_run(spark: SparkSession | None, run: Run) -> Iterator[Run]:
    """Keeps personal data out of messages and logs, including the logs of a session that the run starts later."""
    with redacting_values(), ExitStack() as redaction:

        @cache
        def start_spark() -> SparkSession:
            session = spark or run.start_spark()
            redaction.enter_context(redacted_logs(session))
            return session

        if spark:
            start_spark()
        yield replace(run, start_spark=start_spark)


@contextmanager
def _lock_tables(spark: SparkSession | None, spec: JobSpec, run: Run) -> Iterator[None]:
    """A job that writes holds the locks of its tables throughout, so that no other writer can change them."""
    is_read_only = run.dry_run or run.action == "check"
    tables = [] if is_read_only else spec["tables"]
    with ExitStack() as locks:
        for table in tables:
            folder = Folder(spark, run.locate(table["path"])).local_path
            locks.enter_context(
                hold_folder_lock(folder, lambda: run.progress("waiting for another writer of its table"))
            )
        yield


def _failure_reason(spark: SparkSession | None, spec: JobSpec, run: Run, error: Exception) -> str:
    """Looks for a truncated commit in the tables' Delta logs first, because Spark's error for that is unclear."""
    if not isinstance(error, LakeError):
        # Storage that has just failed may fail again.
        with suppress(Py4JError, OSError):
            try:
                for table in (*spec["tables"], *spec["inputs"]):
                    DeltaLogFiles(spark, run.locate(table["path"])).require_intact()
            except LakeError as damage:
                return str(damage)
    return describe_error(error)


def store_run_result(spark: SparkSession | None, spec: JobSpec, run: Run, result: JobResult) -> None:
    store_result(Folder(spark, run.locate(spec["results_path"])), result)


def _sync_to_dynamodb(spark: SparkSession | None, spec: JobSpec, run: Run) -> ResultFields:
    if not (spec["dynamodb"] and run.sync):
        return {}
    from runtime.aws.dynamodb.sync import sync  # This import is lazy because boto3 takes 0.25 s to import.

    return {"dynamodb": sync(spark or run.start_spark(), spec, spec["dynamodb"], run)}
