"""The tables that a dataset reads, each as it stood on the run's date."""

import datetime as dt
import shlex
from collections.abc import Iterable
from typing import NamedTuple

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.dates import date_after, date_as_of
from medallion_lake.errors import LakeError, Skipped
from medallion_lake.history.grain import TIMESTAMP
from medallion_lake.history.kinds import HistoryKind, kind_after
from medallion_lake.history.queries import in_force
from medallion_lake.history.schema import OPEN_END, grain_of
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.load_log_entries import Entry, standing_loads
from runtime.spec import InputSpec, Run


class Tables(dict[str, DataFrame]):
    """A `<table>_history` is found by its name alone, so that a loop over the inputs meets each once."""

    def __init__(self) -> None:
        self.histories: dict[str, DataFrame] = {}

    def __missing__(self, name: str) -> DataFrame:
        if name in self.histories:
            return self.histories[name]
        known = ", ".join([*self, *self.histories]) or "none"
        raise LakeError(f'"{name}" is not an input. The tables of source_datasets are: {known}.')

    def add(self, source: InputSpec, rows: DataFrame, moment: str) -> None:
        self[source["view"]] = in_force(rows, moment) if source["history"] else rows
        if source["history"]:
            self.histories[f"{source['view']}_history"] = _as_known_at(rows, moment)


def _as_known_at(versions: DataFrame, moment: str) -> DataFrame:
    """Without what later loads have told, so that a backfill sees what a run on that day would have."""
    grain = grain_of(versions)
    is_open = F.expr(f"active_to >= {grain.sql(moment)}")
    return versions.filter(f"active_from <= {grain.sql(moment)}").withColumns(
        {
            "active_to": F.when(is_open, F.expr(grain.open_end)).otherwise(F.col("active_to")),
            "status": F.when(is_open, "current").otherwise("historical"),
        }
    )


class Inputs(NamedTuple):
    tables: Tables
    source_file: str | None
    """The raw files that the tables came from."""
    until: str
    """The date up to which a snapshot that this run has loaded stays in effect, or "" if there is none."""
    as_of: str | None
    """As in the load's `Entry`."""


def read_inputs(spark: SparkSession, inputs: list[InputSpec], run: Run) -> Inputs:
    tables, until, moments = Tables(), "", []
    files: list[str | None] = []
    run_ids: dict[str, str] = {}
    for each in inputs:
        record = LoadRecord(spark, run.locate(each["path"]))
        if not record.table:
            raise Skipped(f"{each['dataset']} was never loaded. Load it with: lake run {each['dataset']}")
        load = load_in_force(record, each, run)
        if run_ids.setdefault(each["dataset"], load.run_id) != load.run_id:
            raise LakeError(
                f"The tables of {each['dataset']} come from different runs, because its last load was interrupted. "
                f"Load it again with: lake run {each['dataset']}"
            )
        if load.run_id == run.run_id and load.position is None and kind_after(load) != HistoryKind.CHANGES:
            until = max(until, date_after(record.dates, load.run_date) or str(OPEN_END))
        moments.append(moment_shown(record, load, run))
        files.append(load.source_file)
        tables.add(each, record.table.toDF(), run.until)
    return Inputs(tables, joined_files(files), until, as_of_within(run, moments))


def moment_shown(record: LoadRecord, load: Entry, run: Run) -> str:
    """Returns the moment of the data that an input shows to the run. `load` is what `load_in_force` gives."""
    if kind_after(load) != HistoryKind.CHANGES:
        return load.as_of or load.run_date
    assert record.table
    has_times = grain_of(record.table.toDF()) == TIMESTAMP
    return min(run.until, TIMESTAMP.of(dt.datetime.now(dt.UTC))) if has_times else ""


def as_of_within(run: Run, moments: Iterable[str]) -> str | None:
    """For a run at day grain, returns the latest of its inputs' moments that lies within its day."""
    return max((moment for moment in moments if run.at < moment <= run.until), default=None)


def joined_files(source_files: Iterable[str | None]) -> str | None:
    """Each file once, on a line of its own."""
    return "\n".join(sorted({name for text in source_files for name in (text or "").split("\n")} - {""})) or None


def load_in_force(record: LoadRecord, source: InputSpec, run: Run) -> Entry:
    """A table without history holds one snapshot, and after a backfill that may not be the one in force."""
    name, date = source["dataset"], run.at
    if not record.last:
        raise LakeError(f"{name} has no record of which date it holds. Load it again with: lake run {name}")
    if kind_after(record.last) == HistoryKind.CHANGES:
        return record.last
    if record.last.position is not None:
        if not record.last.position["rows"] and name.startswith("bronze/"):
            raise Skipped(f"No row has arrived in {name} yet.")
        if date < record.last.run_date and not source["gained"]:
            raise LakeError(
                f"{name} is a stream that has been read up to {record.last.run_date}, so it cannot show {date}. "
                "Run on that date or a later one."
            )
        return record.last
    shown = date_as_of(record.dates, run.until)
    if shown is None:
        raise LakeError(
            f"{name} has no snapshot for {date}: its first is of {record.dates[0]}.\n"
            f"  Add it to the run: lake run {name} --date {date}"
        )
    load = next(standing_loads(record.entries(), [shown]), record.last)
    if not source["history"] and record.last.run_date != shown:
        if record.last.run_id == run.run_id and record.last.run_date[:10] == date:
            raise Skipped(f"It keeps days, and {name} has a later snapshot of this one.")
        command = f"lake run {name} --date {shown}"
        if name.startswith("bronze/") and load.source_file:
            command += f" --source {shlex.quote(f'{name}={run.locate(load.source_file)}')}"
        raise LakeError(
            f"{name} holds its snapshot of {record.last.run_date}, but the one in force on {date} is of {shown}.\n"
            f"  Reload that first: {command}"
        )
    return load
