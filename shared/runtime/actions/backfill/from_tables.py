"""Builds silver or gold snapshots. The transform is planned for each date, and then many dates run together."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.dates import date_as_of
from medallion_lake.errors import LakeError, Skipped
from medallion_lake.history.grain import GRAINS
from medallion_lake.history.kinds import HistoryKind, kind_after
from medallion_lake.history.schema import DATE_COLUMN
from medallion_lake.tables.columns import require_storable
from medallion_lake.tables.load_log import LoadLog
from runtime.actions.backfill.series import Series, SeriesSnapshot
from runtime.actions.backfill.snapshot_source import DateErrorScope, DateGroup, build_groups, keep_recorded_rows
from runtime.fingerprints.code import digest
from runtime.fingerprints.fingerprint import Fingerprint, InputState, acceptance_hash, fingerprint_inputs
from runtime.fingerprints.stored import loads_of, read_input_state
from runtime.fingerprints.table_loads import is_partial
from runtime.sources.cdc.change_columns import changes_settings
from runtime.sources.tables.inputs import (
    InputTables,
    find_load_in_effect,
    input_as_of,
    join_source_files,
    latest_time_within_day,
)
from runtime.sources.tables.snapshots import derive_rows
from runtime.spec import BackfillSpec, InputSpec, JobSpec, Run, history_spec, without_repeat_number
from runtime.transforms.execute import isolated_session


class InputSnapshot(NamedTuple):
    """Describes the rows that an input has on one date."""

    print: str | int
    """See `SeriesSnapshot.print`."""
    state: InputState
    source_file: str | None
    moment: str


class InputTable:
    """Reads an input as of any date: from its series if the series has that snapshot, and otherwise from its table."""

    def __init__(self, spark: SparkSession, spec: InputSpec, run: Run, plan: BackfillSpec) -> None:
        self.spec, self._run = spec, run
        self._load_log = LoadLog(spark, run.locate(spec["path"]))
        self._loads = loads_of(self._load_log)
        last = self._load_log.last
        self.is_cumulative = spec["whole_history"] or bool(last and is_partial(last))
        """Whether the rows that the job reads for a date depend on the input's earlier dates too."""
        self.is_read_from_table = spec["history"] or self.is_cumulative
        """A history or an upsert has a series too, but that holds the rows that were sent to it."""
        self.series = Series(spark, run.locate(spec["series_path"]))
        dataset = spec["dataset"]
        if dataset not in plan["series"]:
            # The input takes no part in this run, so any snapshots in its series are out of date.
            self.series.reopen()
        elif self.series.run_id != run.run_id:
            raise Skipped(f"The input {dataset} did not finish.")
        self._planned = {date: reads[dataset] for date, reads in plan["reads"].items() if dataset in reads}
        self._dates = sorted({*self._load_log.dates, *self.series.snapshots})

    def snapshot_date(self, date: str) -> str | None:
        """Returns the date of the input's snapshot that the job reads for one of the job's dates."""
        return self._planned.get(date) or date_as_of(self._dates, self._run.for_date(date).read_as_of)

    def describe(self, date: str) -> InputSnapshot:
        dataset = self.spec["dataset"]
        snapshot_date = self.snapshot_date(date)
        run = self._run.for_date(date)
        last = self._load_log.last
        if not snapshot_date and not (last and kind_after(last) == HistoryKind.CHANGES):
            raise Skipped(f"{dataset} has no snapshot on or before this date.")
        if snapshot_date and not self.is_read_from_table:
            plain_date = without_repeat_number(snapshot_date)
            if snapshot := self.series.snapshots.get(snapshot_date):
                state = Fingerprint.from_dict(snapshot["fingerprint"]).as_input(dataset, plain_date)
                moment = snapshot.get("as_of") or plain_date
                return InputSnapshot(snapshot["print"], state, snapshot["source_file"], moment)
            if snapshot_date in self.series.failed or date in self._planned:
                reason = self.series.failed.get(snapshot_date, "That snapshot could not be built.")
                raise LakeError(f"This date needs the snapshot of {dataset} for {plain_date}: {reason}")
        load = find_load_in_effect(self._load_log, self.spec, run)
        state = read_input_state(self._load_log, self._loads, self.spec, run.read_as_of)
        return InputSnapshot((last or load).loaded_at, state, load.source_file, input_as_of(self._load_log, load, run))

    def rows(self, date: str) -> DataFrame:
        if not self.is_read_from_table and (snapshot_date := self.snapshot_date(date)) in self.series.snapshots:
            return self.series.rows_on(self.spec["view"], str(snapshot_date))
        assert self._load_log.table
        return self._load_log.table.toDF()


class TransformSnapshotSource:
    def __init__(self, spark: SparkSession, spec: JobSpec, run: Run, plan: BackfillSpec) -> None:
        self._spark, self._spec, self._run = spark, spec, run
        self.inputs = [InputTable(spark, input_spec, run, plan) for input_spec in spec["inputs"]]
        # These dates are built only if an input has changed for them. A rebuild builds every date.
        self._conditional_dates = set() if plan["rebuild"] else set(plan["dates"]) - set(plan["replayed"])
        self._is_repair = plan.get("repair", False)
        self._rebuilds_changes = plan["rebuild"] and bool(changes_settings(spec))
        self._loads = loads_of(LoadLog(spark, run.locate(spec["tables"][0]["path"])))
        self._loaded_dates = set(self._loads.dates)
        self._described: dict[str, SeriesSnapshot] = {}

    def describe(self, date: str) -> tuple[SeriesSnapshot, int] | None:
        if not self.needs_snapshot(date):
            return None
        prints, states, files, moments = zip(*(table.describe(date) for table in self.inputs), strict=True)
        recorded = self._loads.on(date) if date in self._loaded_dates else None
        fingerprint = keep_recorded_rows(fingerprint_inputs(self._spec, self._run.for_date(date), states), recorded)
        if recorded and self._is_up_to_date(date, Fingerprint.of(recorded), fingerprint):
            return None
        if self._rebuilds_changes:
            # The same files can give other versions in a rebuild, which forgets the changes that it does not replay.
            fingerprint = replace(fingerprint, rows=digest(fingerprint.rows, self._run.run_id))
        snapshot = SeriesSnapshot(
            print=digest(self._spec, date, prints),
            fingerprint=fingerprint.to_dict(),
            source_file=join_source_files(files),
            warnings=[],
        )
        if as_of := latest_time_within_day(self._run.for_date(date), moments):
            snapshot["as_of"] = as_of
        self._described[date] = snapshot
        return snapshot, 0

    def acceptance_hashes(self, dates: Iterable[str]) -> dict[str, list[str]]:
        """Returns what `accept_dates` stores for the dates that the table lacks and that its inputs could supply."""
        hashes = {}
        for date in (self._described.keys() & dates).difference(self._loaded_dates):
            sources = Fingerprint.from_dict(self._described[date]["fingerprint"]).sources
            hashes[date] = [acceptance_hash(sources, None)]
        return hashes

    def _is_up_to_date(self, date: str, recorded: Fingerprint, new: Fingerprint) -> bool:
        """A repair is planned before it is known whether the dates that it recomputes upstream will change at all."""
        if not self._is_repair or date not in self._conditional_dates:
            return False
        return (recorded.sources, recorded.upstream_rows) == (new.sources, new.upstream_rows)

    def needs_snapshot(self, date: str) -> bool:
        if date not in self._conditional_dates:
            return True
        # As in `lake run`, a new date is not loaded if it is absent upstream or has failed there.
        at_grain = GRAINS[self._spec["grain"]].truncate
        has_failed = any(date in map(at_grain, table.series.failed) for table in self.inputs)
        input_dates = map(at_grain, filter(None, (table.snapshot_date(date) for table in self.inputs)))
        is_absent = not self._is_repair and date not in input_dates
        if date not in self._loaded_dates and (has_failed or is_absent):
            return False
        if self._is_repair:
            return True

        def has_changed(table: InputTable) -> bool:
            if table.is_cumulative:
                return at_grain(table.series.loaded[0]) <= date
            return table.snapshot_date(date) in table.series.loaded

        return any(has_changed(table) for table in self.inputs if table.series.loaded)

    @contextmanager
    def read(self, dates: list[str], errors_for: DateErrorScope) -> Iterator[list[DateGroup]]:
        frames_by_schema: dict[str, dict[str, DataFrame]] = {}
        with isolated_session(self._spark, self._spec["transform"]):
            for date in dates:
                run = replace(self._run.for_date(date), warnings=self._described[date]["warnings"])
                with errors_for(date):
                    tables = InputTables()
                    for table in self.inputs:
                        tables.add(table.spec, table.rows(date), run.read_as_of)
                    rows = derive_rows(self._spark, self._spec, run, tables)
                    if not history_spec(self._spec):
                        require_storable(rows.schema)
                    frames_by_schema.setdefault(rows.schema.simpleString(), {})[date] = rows.withColumn(
                        DATE_COLUMN, F.lit(date)
                    )
            yield build_groups(self._spec["tables"][0], frames_by_schema.values())
