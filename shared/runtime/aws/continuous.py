"""
Runs the continuous job of a Kafka dataset.

The job is the table's only writer, so it also runs the actions that the pipeline requests. The pipeline leaves a
request in `runs/<dataset>/_requests/`, and waits for the result as it does for any other job.
"""

import datetime as dt
import logging
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from medallion_lake.errors import LakeError, describe_error
from medallion_lake.filesystem import Folder
from runtime.actions.result_file import new_result, store_result
from runtime.aws.crawlers import Crawlers
from runtime.aws.lease import JobDefinition, Lease
from runtime.aws.metrics import put_metrics
from runtime.result import JobResult
from runtime.spec import JobSpec, ManyTableSpec

log = logging.getLogger(__name__)

RunAction = Callable[[dict[str, Any]], JobResult]

MAX_UNFINISHED_ROUNDS = 10
_PAUSE_SECONDS = 30
# The pipeline stops waiting for a result after this long.
_REQUEST_TIMEOUT_SECONDS = 3600


def run_continuously(
    arguments: Namespace, spec: JobSpec | ManyTableSpec, results: Folder, run_action: RunAction
) -> None:
    """Runs until the lease expires or a deploy changes the job. The schedule, if there is one, restarts the job."""
    lease = Lease(f"{results.path}/_lease")
    definition = JobDefinition(arguments)
    rounds = _Rounds(spec, arguments.lake_metrics, results, run_action)
    unfinished_rounds = 0
    with lease.enforce():
        while not (reason := lease.reason_to_end() or definition.reason_to_end()):
            started_at = time.time()
            try:
                rounds.run_one()
                unfinished_rounds = 0
            except Exception as error:
                # A failed load returns a result instead of raising, so this is some other error, such as S3 denying
                # access.
                unfinished_rounds += 1
                log.error("A round could not be finished: %s", describe_error(error))
                if unfinished_rounds == MAX_UNFINISHED_ROUNDS:
                    raise LakeError(
                        f"{MAX_UNFINISHED_ROUNDS} rounds in a row could not be finished: {describe_error(error)}\n"
                        "  Check the job's access to the bucket. The schedule will start the job again."
                    ) from None
            time.sleep(max(started_at + _PAUSE_SECONDS - time.time(), 0))
    log.info("The continuous job ends, because %s.", reason)


class _Rounds:
    """A round handles the waiting requests, loads the new messages, publishes metrics, and maintains once a day."""

    def __init__(self, spec: JobSpec | ManyTableSpec, namespace: str, results: Folder, run_action: RunAction) -> None:
        self._spec = spec
        self._namespace = namespace
        self._results = results
        self._run_action = run_action
        self._crawlers = Crawlers()
        self._maintained_on: dt.date | None = None
        self._caught_up_at = time.time()
        # Otherwise each restart would reset the lag, and a job that kept failing and restarting would raise no alarm.
        with suppress(Exception):
            self._caught_up_at = dt.datetime.fromisoformat(results.read("_succeeded")).timestamp()

    def run_one(self) -> None:
        for name in self._results.names("_requests/*.json"):
            self._handle_request(name)
        started_at = time.time()
        now = dt.datetime.fromtimestamp(started_at, dt.UTC)
        # All rounds within an hour share a run id, and therefore one result file.
        result = self._run_action({"run_id": f"{now:%Y%m%dT%H}0000Z-continuous"})
        if result["status"] == "succeeded":
            self._caught_up_at = started_at
            self._crawlers.start_if_due(result["crawl"])
        values = {"SecondsBehind": time.time() - self._caught_up_at}
        if "lag" in result:
            values["Lag"] = result["lag"]
        put_metrics(self._namespace, self._spec["id"], values)
        if self._maintained_on != now.date():
            self._run_action({"run_id": f"{now:%Y%m%dT%H%M%S}Z-maintenance", "action": "maintain"})
            self._maintained_on = now.date()

    def _handle_request(self, name: str) -> None:
        """
        Runs a request. The pipeline waits for a result with the same name, so a refused request stores a result too.
        """
        request = self._results.read_cache(f"_requests/{name}")
        # Delete the request first, because an interrupted restore must not run twice.
        self._results.delete(f"_requests/{name}")
        try:
            if "run" not in request or "asked_at" not in request:
                raise LakeError("The continuous job could not read the request. Run the command again.")
            if time.time() - dt.datetime.fromisoformat(request["asked_at"]).timestamp() < _REQUEST_TIMEOUT_SECONDS:
                self._run_action(request["run"])
        except Exception as error:
            log.error("The request %s failed: %s", name, describe_error(error))
            if not self._results.names(name):
                store_result(self._results, self._failed_result(name, request.get("run", {}), error))

    def _failed_result(self, name: str, run: dict[str, Any], error: Exception) -> JobResult:
        result = new_result(self._spec, run.get("action", "load"), name.removesuffix(".json"), str(run.get("date", "")))
        result |= {"status": "failed", "reason": describe_error(error)}
        return result
