"""
A Kafka dataset's job that keeps running. It is the table's one writer, so it also does what the pipeline asks for.
The pipeline leaves a request in `runs/<dataset>/_requests/`, and waits for the result as it would for any job's.
"""

import datetime as dt
import logging
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from medallion_lake.errors import LakeError, describe
from medallion_lake.filesystem import Folder
from runtime.actions.result_file import new_result, store_result
from runtime.aws.crawlers import Crawlers
from runtime.aws.lease import JobDefinition, Lease
from runtime.aws.metrics import publish
from runtime.result import JobResult
from runtime.spec import JobSpec

log = logging.getLogger(__name__)

Act = Callable[[dict[str, Any]], JobResult]

MAX_UNFINISHED_ROUNDS = 10
_PAUSE_SECONDS = 30
# The pipeline waits no longer for an answer.
_REQUEST_SECONDS = 3600


def keep_running(arguments: Namespace, spec: JobSpec, results: Folder, act: Act) -> None:
    """Returns when the lease expires or a deploy changes the job. The schedule, if there is one, starts it again."""
    lease, definition = Lease(f"{results.path}/_lease"), JobDefinition(arguments)
    rounds = _Rounds(spec, arguments.lake_metrics, results, act)
    unfinished_rounds = 0
    with lease.enforced():
        while not (reason := lease.reason_to_end() or definition.reason_to_end()):
            began = time.time()
            try:
                rounds.run_one()
                unfinished_rounds = 0
            except Exception as error:
                # A failed load returns a result and raises nothing. This is another error, such as a denial by S3.
                unfinished_rounds += 1
                log.error("A round could not be finished: %s", describe(error))
                if unfinished_rounds == MAX_UNFINISHED_ROUNDS:
                    raise LakeError(
                        f"{MAX_UNFINISHED_ROUNDS} rounds in a row could not be finished: {describe(error)}\n"
                        "  Check the job's access to the bucket. The schedule will start the job again."
                    ) from None
            time.sleep(max(began + _PAUSE_SECONDS - time.time(), 0))
    log.info("The continuous job ends, because %s.", reason)


class _Rounds:
    def __init__(self, spec: JobSpec, metrics: str, results: Folder, act: Act) -> None:
        self._spec, self._metrics, self._results, self._act = spec, metrics, results, act
        self._crawlers = Crawlers()
        self._maintained_on: dt.date | None = None
        self._caught_up_at = time.time()
        # Otherwise each restart would reset the lag, and a job that kept failing and restarting would raise no alarm.
        with suppress(Exception):
            self._caught_up_at = dt.datetime.fromisoformat(results.read("_succeeded")).timestamp()

    def run_one(self) -> None:
        for name in self._results.names("_requests/*.json"):
            self._answer(name)
        began = time.time()
        now = dt.datetime.fromtimestamp(began, dt.UTC)
        # An hour's rounds share one id, and so one result.
        result = self._act({"run_id": f"{now:%Y%m%dT%H}0000Z-continuous"})
        if result["status"] == "succeeded":
            self._caught_up_at = began
            self._crawlers.start_if_due(result["crawl"])
        figures = {"SecondsBehind": time.time() - self._caught_up_at}
        if "lag" in result:
            figures["Lag"] = result["lag"]
        publish(self._metrics, self._spec["id"], figures)
        if self._maintained_on != now.date():
            self._act({"run_id": f"{now:%Y%m%dT%H%M%S}Z-maintenance", "action": "maintain"})
            self._maintained_on = now.date()

    def _answer(self, name: str) -> None:
        """Carries out a request. The pipeline waits for a result of the same name, so a refusal stores one too."""
        request = self._results.read_cache(f"_requests/{name}")
        # It is deleted first, because a restore that was cut short must not be done twice.
        self._results.delete(f"_requests/{name}")
        try:
            if "run" not in request or "asked_at" not in request:
                raise LakeError("The continuous job could not read the request. Run the command again.")
            if time.time() - dt.datetime.fromisoformat(request["asked_at"]).timestamp() < _REQUEST_SECONDS:
                self._act(request["run"])
        except Exception as error:
            log.error("The request %s failed: %s", name, describe(error))
            if not self._results.names(name):
                store_result(self._results, self._refusal(name, request.get("run", {}), error))

    def _refusal(self, name: str, run: dict[str, Any], error: Exception) -> JobResult:
        result = new_result(self._spec, run.get("action", "load"), name.removesuffix(".json"), str(run.get("date", "")))
        result |= {"status": "failed", "reason": describe(error)}
        return result
