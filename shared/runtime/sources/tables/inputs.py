"""Reads a dataset's input tables, each as of the run's date."""

import datetime as dt
import shlex
from collections.abc import Iterable

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.dates import date_as_of
from medallion_lake.errors import LakeError, Skipped
from medallion_lake.history.grain import TIMESTAMP
from medallion_lake.history.kinds import HistoryKind, kind_after
from medallion_lake.history.queries import versions_as_of
from medallion_lake.history.schema import grain_of
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import Entry, loads_in_effect
from runtime.fingerprints.fingerprint import Fingerprint, fingerprint_inputs
from runtime.fingerprints.stored import loads_of, open_load_log, read_input_state
from runtime.spec import InputSpec, JobSpec, Run


class InputTables(dict[str, DataFrame]):
    """
    The input tables, by name. A `<table>_history` can be looked up by name but is not among the keys, so that a loop
    over the inputs visits each input once.
    """

    def __init__(self) -> None:
        self.histories: dict[str, DataFrame] = {}

    def __missing__(self, name: str) -> DataFrame:
        if name in self.histories:
            return self.histories[name]
        known = ", ".join([*self, *self.histories]) or "none"
        raise LakeError(f'"{name}" is not an input. The tables of source_datasets are: {known}.')

    def add(self, source: InputSpec, rows: DataFrame, moment: str) -> None:
        self[source["view"]] = versions_as_of(rows, moment) if source["history"] else rows
        if source["history"]:
            self.histories[f"{source['view']}_history"] = _as_known_at(rows, moment)


def _as_known_at(versions: DataFrame, moment: str) -> DataFrame:
    """Hides what later loads have added, so that a backfill sees what a run on that date would have seen."""
    grain = grain_of(versions)
    is_open = F.expr(f"active_to >= {grain.sql(moment)}")
    return versions.filter(f"active_from <= {grain.sql(moment)}").withColumns(
        {
            "active_to": F.when(is_open, F.expr(grain.open_end)).otherwise(F.col("active_to")),
            "status": F.when(is_open, "current").otherwise("historical"),
        }
    )


class Inputs:
    """Finds the load of each input that is in effect on the run's date. Only `open_tables` always needs Spark."""

    def __init__(self, spark: SparkSession | None, inputs: list[InputSpec], run: Run) -> None:
        self._run = run
        self._load_logs: list[tuple[InputSpec, LoadLog]] = []
        moments = []
        files: list[str | None] = []
        run_ids: dict[str, str] = {}
        for source in inputs:
            load_log = open_load_log(spark, run, source["path"])
            if not load_log.exists:
                raise Skipped(f"{source['dataset']} was never loaded. Load it with: lake run {source['dataset']}")
            load = find_load_in_effect(load_log, source, run)
            if run_ids.setdefault(source["dataset"], load.run_id) != load.run_id:
                raise LakeError(
                    f"The tables of {source['dataset']} come from different runs, because its last load was "
                    f"interrupted. Load it again with: lake run {source['dataset']}"
                )
            moments.append(input_as_of(load_log, load, run))
            files.append(load.source_file)
            self._load_logs.append((source, load_log))
        self.source_file = join_source_files(files)
        """The raw files that the tables came from."""
        self.as_of = latest_time_within_day(run, moments)
        """The value for `as_of` in the load log's entry."""

    def fingerprint(self, spec: JobSpec) -> Fingerprint:
        states = [
            read_input_state(load_log, loads_of(load_log), source, self._run.read_as_of)
            for source, load_log in self._load_logs
        ]
        return fingerprint_inputs(spec, self._run, states)

    def open_tables(self) -> InputTables:
        tables = InputTables()
        for source, load_log in self._load_logs:
            assert load_log.table
            tables.add(source, load_log.table.toDF(), self._run.read_as_of)
        return tables


def input_as_of(load_log: LoadLog, load: Entry, run: Run) -> str:
    """Returns the time as of which the run sees an input's data. `load` comes from `find_load_in_effect`."""
    if kind_after(load) != HistoryKind.CHANGES:
        return load.as_of or load.run_date
    assert load_log.table
    has_times = grain_of(load_log.table.toDF()) == TIMESTAMP
    return min(run.read_as_of, TIMESTAMP.truncate(dt.datetime.now(dt.UTC))) if has_times else ""


def latest_time_within_day(run: Run, moments: Iterable[str]) -> str | None:
    """For a run at day grain, returns the latest of the inputs' times that lies within the run's day."""
    return max((moment for moment in moments if run.load_date < moment <= run.read_as_of), default=None)


def join_source_files(source_files: Iterable[str | None]) -> str | None:
    """Joins the file names, without duplicates, one on each line."""
    return "\n".join(sorted({name for text in source_files for name in (text or "").split("\n")} - {""})) or None


def find_load_in_effect(load_log: LoadLog, source: InputSpec, run: Run) -> Entry:
    """
    Returns the input's load that is in effect on the run's date.

    A table without history holds one snapshot, which after a backfill may not be the snapshot in effect. That raises
    LakeError.
    """
    name, date = source["dataset"], run.load_date
    if not load_log.last:
        raise LakeError(f"{name} has no record of which date it holds. Load it again with: lake run {name}")
    if kind_after(load_log.last) == HistoryKind.CHANGES:
        return load_log.last
    if load_log.last.position is not None:
        if not load_log.last.position["rows"] and name.startswith("bronze/"):
            raise Skipped(f"No row has arrived in {name} yet.")
        if date < load_log.last.run_date and not source["gained"]:
            raise LakeError(
                f"{name} is a stream that has been read up to {load_log.last.run_date}, so it cannot show {date}. "
                "Run on that date or a later one.",
                is_out_of_order=True,
            )
        return load_log.last
    snapshot_date = date_as_of(load_log.dates, run.read_as_of)
    if snapshot_date is None:
        raise LakeError(
            f"{name} has no snapshot for {date}: its first snapshot is for {load_log.dates[0]}.\n"
            f"  Add it to the run: lake run {name} --date {date}",
            is_out_of_order=True,
        )
    load = next(loads_in_effect(load_log.entries(), [snapshot_date]), load_log.last)
    if not source["history"] and load_log.last.run_date != snapshot_date:
        if load_log.last.run_id == run.run_id and load_log.last.run_date[:10] == date:
            raise Skipped(f"The dataset has day grain, and {name} has a later snapshot for the same day.")
        command = f"lake run {name} --date {snapshot_date}"
        if name.startswith("bronze/") and load.source_file:
            command += f" --source {shlex.quote(f'{name}={run.locate(load.source_file)}')}"
        raise LakeError(
            f"{name} holds its snapshot of {load_log.last.run_date}, but the snapshot in effect on {date} is "
            f"from {snapshot_date}.\n"
            f"  Reload that first: {command}",
            is_out_of_order=True,
        )
    return load
