"""Runs one action on the tables of a many-table dataset, side by side. A table that fails holds back no other."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from pyspark.java_gateway import ensure_callback_server_started
from pyspark.sql import SparkSession

from runtime.actions.run import redacted_run, run_job
from runtime.result import JobResult
from runtime.sources.database.shared_snapshot import shared_snapshot
from runtime.sources.excluded_columns import describe_missing_column, excluded_names
from runtime.spec import JobSpec, ManyTableSpec, Run
from runtime.threads import StartSpark, map_side_by_side

# A small table's load is mostly planning on the driver, and a large one fills the executors by itself.
_TABLES_AT_ONCE = 4

RunMember = Callable[[SparkSession | None, JobSpec, Run], JobResult]


def run_members(
    spark: SparkSession | None,
    spec: ManyTableSpec,
    runs: list[Run],
    on_result: Callable[[JobResult], None] = lambda _: None,
    run_member: RunMember = run_job,
) -> list[JobResult]:
    """
    Returns a result for each of the spec's members. `runs` has the arguments for each of them.

    As for `run_job`, `spark` may be None if the warehouse is on the local disk.
    """
    members = spec["members"]
    named_columns = _NamedColumns(spec)
    with ExitStack() as stack:
        shared = stack.enter_context(redacted_run(spark, runs[0])) if members[0]["pii_columns"] else runs[0]

        def start_spark() -> SparkSession:
            return spark or shared.start_spark()

        dumps = {}
        if shared.action == "load":
            unread = [member for member, run in zip(members, runs, strict=True) if not run.source]
            if unread and members[0]["reads"] == "database":
                dumps = stack.enter_context(shared_snapshot(start_spark(), spec, unread, shared))
            if members[0]["reads"] in ("kafka", "incoming_files"):
                # Every stream needs this server, and two streams must not both try to start it.
                ensure_callback_server_started(start_spark().sparkContext._gateway)  # type: ignore[no-untyped-call]

        def run_one(member_and_run: tuple[JobSpec, Run], start_own_session: StartSpark) -> JobResult:
            member, run = member_and_run

            def check_columns(names: list[str]) -> None:
                run.warnings.extend(named_columns.add_table(member["id"], names))

            run = replace(run, start_spark=start_own_session, dump=dumps.get(member["id"]), on_columns=check_columns)
            result = run_member(start_own_session() if spark else None, member, run)
            on_result(result)
            return result

        return map_side_by_side(run_one, list(zip(members, runs, strict=True)), start_spark, _TABLES_AT_ONCE)


class _NamedColumns:
    """
    Checks that each name in pii_columns and exclude_columns is a column of some table. That is known only once every
    table has been read, as in the first load after a change to the config.
    """

    def __init__(self, spec: ManyTableSpec) -> None:
        self._spec = spec
        self._lock = threading.Lock()
        self._seen: set[str] = set()
        self._columns = {
            header
            for member in spec["members"]
            for column in member["tables"][0]["columns"]
            for header in column["headers"]
        }
        # A database's excluded columns are checked before it is read, because they are not among the rows' columns.
        if spec["members"][0]["reads"] == "database":
            self._columns.update(name for member in spec["members"] for name in excluded_names(member["tables"][0]))

    def add_table(self, member_id: str, columns: list[str]) -> list[str]:
        """Returns the warnings, if this is the last table to be seen."""
        with self._lock:
            is_new = member_id not in self._seen
            self._seen.add(member_id)
            self._columns.update(columns)
            if not is_new or len(self._seen) < self._spec["member_count"]:
                return []
        messages = (
            describe_missing_column("pii_columns", self._spec["pii_columns"], self._columns),
            describe_missing_column("exclude_columns", self._spec["exclude_columns"], self._columns),
        )
        return [message for message in messages if message]
