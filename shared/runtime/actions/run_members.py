"""Runs one action on the tables of a many-table dataset, side by side. A table that fails holds back no other."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from pyspark.java_gateway import ensure_callback_server_started
from pyspark.sql import SparkSession

from runtime.actions.run import redacted_run, run_job, store_run_result
from runtime.fingerprints.alerts import check_unchanged_tables
from runtime.result import JobResult
from runtime.sources.database.shared_snapshot import shared_snapshot
from runtime.sources.excluded_columns import has_column, unknown_column_message
from runtime.spec import JobSpec, ManyTableSpec, Run, needs_redaction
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
    columns_by_member: dict[str, list[str]] = {}
    with ExitStack() as stack:
        is_redacted = any(map(needs_redaction, members))
        first_run = stack.enter_context(redacted_run(spark, runs[0])) if is_redacted else runs[0]

        def start_spark() -> SparkSession:
            return spark or first_run.start_spark()

        dumps = {}
        if first_run.action == "load":
            without_export = [member for member, run in zip(members, runs, strict=True) if not run.source]
            if without_export and members[0]["reads"] == "database":
                dumps = stack.enter_context(shared_snapshot(start_spark(), spec, without_export, first_run))
            if members[0]["reads"] in ("kafka", "incoming_files"):
                # Every stream needs this server, and two streams must not both try to start it.
                ensure_callback_server_started(start_spark().sparkContext._gateway)  # type: ignore[no-untyped-call]

        def run_one(member_and_run: tuple[JobSpec, Run], start_own_session: StartSpark) -> JobResult:
            member, run = member_and_run

            def keep_columns(names: list[str]) -> None:
                columns_by_member.setdefault(member["id"], []).extend(names)

            run = replace(run, start_spark=start_own_session, on_columns=keep_columns)
            if dump := dumps.get(member["id"]):
                run = replace(run, dumped_files=dump.files)
            result = run_member(start_own_session() if spark else None, member, run)
            if member is not members[0]:
                on_result(result)
            return result

        results = map_side_by_side(run_one, list(zip(members, runs, strict=True)), start_spark, _TABLES_AT_ONCE)

    # Results belong to tables, so the first table's result carries what concerns the whole dataset.
    first = results[0]
    if [result["status"] for result in results] == ["succeeded"] * spec["member_count"] and first_run.action == "load":
        # A database's columns were checked before it was read.
        warnings = [] if dumps else _warn_of_unknown_columns(spec, columns_by_member)
        max_days = spec["max_unchanged_days"]
        if max_days and (unchanged := check_unchanged_tables(spark, members, first_run, max_days)):
            first["alert"], first["unchanged_since"] = unchanged["alert"], unchanged["unchanged_since"]
            warnings.append(unchanged["alert"])
        first["warnings"].extend(warnings)
        if warnings and not first_run.dry_run:
            store_run_result(spark, members[0], first_run, first)
    on_result(first)
    return results


def _warn_of_unknown_columns(spec: ManyTableSpec, columns_by_member: dict[str, list[str]]) -> list[str]:
    """
    Warns of an entry of pii_columns or exclude_columns that no table has. A table that was reused, or a stream without
    new rows, shows no columns, and nothing is known then.
    """
    if len(columns_by_member) < spec["member_count"]:
        return []
    columns = {name for names in columns_by_member.values() for name in names}
    warnings = [
        unknown_column_message("pii_columns", entry, columns)
        for entry in spec["pii_columns"]
        if entry.lower() not in map(str.lower, columns)
    ]
    for entry in spec["exclude_columns"]:
        tables = ((member, member["tables"][0], columns_by_member[member["id"]]) for member in spec["members"])
        if not any(has_column(member, table, entry, names) for member, table, names in tables):
            warnings.append(unknown_column_message("exclude_columns", entry, columns))
    return warnings
