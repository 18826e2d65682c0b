"""
Tells a job on AWS how its inputs fared in this run.

The state machine knows only the status of whole jobs. If a job or one of its sources has many tables, the machine
passes the sources' statuses to the job, which skips only the tables whose own inputs did not load.
"""

from functools import cache

from pyspark.sql import SparkSession

from medallion_lake.filesystem import Folder
from runtime.spec import InputSpec, JobSpec, Run


class Upstream:
    def __init__(self, spark: SparkSession, run: Run, job_statuses: dict[str, str]) -> None:
        self._job_statuses = job_statuses if run.action == "load" else {}

        @cache
        def read_member_statuses(results_path: str) -> dict[str, str] | None:
            statuses: dict[str, str] | None
            statuses = Folder(spark, run.locate(results_path)).read_cache(f"{run.run_id}.json").get("members")
            return statuses

        self._read_member_statuses = read_member_statuses

    def reason_to_skip(self, spec: JobSpec) -> str | None:
        for source in spec["inputs"]:
            status = self._status_of(source)
            if status == "failed" or status.startswith("skipped"):
                return f"It reads {source['dataset']}, which {'failed' if status == 'failed' else 'was skipped'}."
        return None

    def has_input_in_run(self, spec: JobSpec) -> bool:
        return any(self._status_of(source) for source in spec["inputs"])

    def _status_of(self, source: InputSpec) -> str:
        """Returns "" for an input that is not in this run."""
        parent = source.get("parent")
        job_status = self._job_statuses.get(parent["id"] if parent else source["dataset"], "")
        if job_status in ("", "not asked for"):
            return ""
        if not parent:
            return job_status
        # A job that has crashed leaves no result, and its status then stands for all of its tables.
        members = self._read_member_statuses(parent["results_path"])
        return job_status if members is None else members.get(source["dataset"], "")
