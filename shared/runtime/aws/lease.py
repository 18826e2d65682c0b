"""
Decides when a continuous job must end. When a job is changed or deleted, Glue keeps running and billing its run.

The job runs only while its schedule keeps writing `runs/<dataset>/_lease` (lib/stacks/pipeline/continuous.ts), and
while Glue's definition of the job is the one that the run started with.
"""

import logging
import os
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import boto3
from botocore.exceptions import BotoCoreError, ClientError

from runtime.aws.clients import create_client

log = logging.getLogger(__name__)

# The schedule renews the lease every 5 minutes, so three renewals in a row may be lost.
LEASE_MINUTES = 20
# A round that is running when the lease expires has this long to finish.
GRACE_MINUTES = 15
MAX_FAILED_READS = 10
_WATCH_SECONDS = 60.0


def may_still_run(url: str) -> bool:
    """Returns whether the continuous job of that lease, if there ever was one, may still be writing."""
    bucket, _, key = url.removeprefix("s3://").partition("/")
    listed = create_client("s3").list_objects_v2(Bucket=bucket, Prefix=key).get("Contents", [])
    minutes = [(time.time() - item["LastModified"].timestamp()) / 60 for item in listed if item["Key"] == key]
    return any(age < LEASE_MINUTES + GRACE_MINUTES + 2 * _WATCH_SECONDS / 60 for age in minutes)


class Lease:
    def __init__(self, url: str) -> None:
        self._bucket, _, self._key = url.removeprefix("s3://").partition("/")
        self._s3 = boto3.client("s3")
        # The start counts as a renewal, because a deploy updates the job before the schedule's state machine.
        self._renewed_at = time.time()

    def minutes_since_renewal(self) -> float:
        """A lease that cannot be read counts as not renewed, whatever the error is."""
        try:
            modified = self._s3.head_object(Bucket=self._bucket, Key=self._key)["LastModified"]
            self._renewed_at = max(self._renewed_at, modified.timestamp())
        except (BotoCoreError, ClientError) as error:
            log.warning("The job's lease could not be read: %s", error)
        return (time.time() - self._renewed_at) / 60

    def reason_to_end(self) -> str | None:
        if self.minutes_since_renewal() < LEASE_MINUTES:
            return None
        return f"its schedule has not renewed its lease for {LEASE_MINUTES} minutes"

    @contextmanager
    def enforce(self) -> Iterator[None]:
        """Ends the process if a round outlasts the lease. Each batch is one commit, so the table stays consistent."""
        finished = threading.Event()

        def watch() -> None:
            while not finished.wait(_WATCH_SECONDS):
                if self.minutes_since_renewal() >= LEASE_MINUTES + GRACE_MINUTES:
                    log.error("The job's lease has expired and its round has not finished, so the job exits.")
                    os._exit(1)

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            finished.set()


class JobDefinition:
    """Detects changes to the job's definition in Glue, including its network connections."""

    def __init__(self, arguments: Namespace) -> None:
        self._name = arguments.lake_continuous
        self._started_with = {
            "--lake-continuous": arguments.lake_continuous,
            "--lake-spec": arguments.lake_spec,
            "--lake-fingerprint": arguments.lake_fingerprint,
        }
        self._glue = boto3.client("glue")
        self._first_definition: dict[str, Any] | None = None
        self._failed_reads = 0

    def reason_to_end(self) -> str | None:
        try:
            current = self._read()
        except (BotoCoreError, ClientError) as error:
            log.warning("The job's definition could not be read: %s", error)
            self._failed_reads += 1
            if self._failed_reads < MAX_FAILED_READS:
                return None
            return f"its definition could not be read {MAX_FAILED_READS} times in a row ({error})"
        self._failed_reads = 0
        if self._first_definition is None:
            self._first_definition = current
        # A deploy may have come between the run's start and the first read.
        deployed = current["DefaultArguments"]
        has_same_arguments = all(deployed.get(name) == value for name, value in self._started_with.items())
        if has_same_arguments and current == self._first_definition:
            return None
        return "a deploy has changed it"

    def _read(self) -> dict[str, Any]:
        job: dict[str, Any] = self._glue.get_job(JobName=self._name)["Job"]
        job.pop("LastModifiedOn", None)
        # A connection keeps its name when it moves to another subnet, so the job itself does not show that change.
        job["Networks"] = [
            self._glue.get_connection(Name=name, HidePassword=True)["Connection"].get("PhysicalConnectionRequirements")
            for name in job.get("Connections", {}).get("Connections", [])
        ]
        return job
