"""
A Kafka dataset's job that keeps running. It is the table's one writer, so it also does what the pipeline asks for,
which leaves a request in `runs/<dataset>/_requests/` and waits for the result as it would for any job's.
"""

import datetime as dt
import logging
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import boto3
from botocore.exceptions import BotoCoreError, ClientError

from medallion_lake.errors import LakeError
from medallion_lake.files import Folder
from runtime.aws.metrics import publish
from runtime.result import JobResult
from runtime.spec import JobSpec

log = logging.getLogger(__name__)

_PAUSE_SECONDS = 30
# The pipeline waits no longer for an answer.
_REQUEST_LASTS = dt.timedelta(hours=1)


def keep_running(
    arguments: Namespace, spec: JobSpec, results: Folder, act: Callable[[dict[str, Any]], JobResult]
) -> None:
    """Until a deploy changes the job. A schedule then starts it again, as it does after a crash."""
    caught_up, maintained, deployed = time.time(), None, None
    while True:
        definition = _definition(arguments.lake_continuous)
        deployed = deployed or definition
        if definition and (definition != deployed or definition["--lake-spec"] != arguments.lake_spec):
            return
        for request in _requests(results):
            try:
                act(request)
            except LakeError as error:
                log.error("A request was refused: %s", error)
        began, now = time.time(), dt.datetime.now(dt.UTC)
        # An hour's rounds share one id, and so one result.
        result = act({"run_id": f"{now:%Y%m%dT%H}0000Z-continuous"})
        caught_up = began if result["status"] == "succeeded" else caught_up
        figures = {"SecondsBehind": time.time() - caught_up} | ({"Lag": result["lag"]} if "lag" in result else {})
        publish(arguments.lake_metrics, spec["id"], figures)
        if maintained != now.date():
            act({"run_id": f"{now:%Y%m%dT%H%M%S}Z-maintenance", "action": "maintain"})
            maintained = now.date()
        time.sleep(max(began + _PAUSE_SECONDS - time.time(), 0))


def _requests(results: Folder) -> Iterator[dict[str, Any]]:
    """Each is deleted first: a restore that was cut short must not be done twice."""
    for name in results.names("_requests/*.json"):
        request = results.read_cache(f"_requests/{name}")
        results.delete(f"_requests/{name}")
        if request and dt.datetime.now(dt.UTC) - dt.datetime.fromisoformat(request["asked_at"]) < _REQUEST_LASTS:
            yield request["run"]


def _definition(job: str) -> Any:
    """Its arguments, which name its spec and its code by their hashes. None if Glue does not answer."""
    try:
        return boto3.client("glue").get_job(JobName=job)["Job"]["DefaultArguments"]
    except (BotoCoreError, ClientError) as error:
        log.warning("The job's definition could not be read: %s", error)
        return None
