"""The snapshots of silver or gold: its transform, planned on each date's inputs and run for many dates at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.dates import date_as_of
from medallion_lake.errors import LakeError, Skipped
from medallion_lake.history.grain import GRAINS
from medallion_lake.history.kinds import HistoryKind, kind_after
from medallion_lake.history.schema import DATE
from medallion_lake.tables.columns import require_storable
from medallion_lake.tables.load_log import LoadRecord
from runtime.actions.backfill.series import Series, SeriesSnapshot
from runtime.actions.backfill.snapshot_source import DateErrorScope, DateGroup, build_groups, compute_fingerprint
from runtime.sources.tables.inputs import Tables, as_of_within, joined_files, load_in_force, moment_shown
from runtime.sources.tables.snapshots import derived_rows
from runtime.spec import BackfillSpec, InputSpec, JobSpec, Run, history_spec, without_repeat_number
from runtime.transforms.execute import own_session


class InputSnapshot(NamedTuple):
    """What an input shows on one date."""

    print: str | int
    """This tells its rows from others."""
    source_file: str | None
    moment: str


class InputTable:
    """A table on any date: from its dataset's series if that has the snapshot, and otherwise as it is."""

    def __init__(self, spark: SparkSession, source: InputSpec, run: Run, plan: BackfillSpec) -> None:
        self.source, self._run, self._record = source, run, LoadRecord(spark, run.locate(source["path"]))
        self.series = Series(spark, run.locate(source["series_path"]))
        if source["dataset"] not in plan["series"]:
            self.series.reopen()
        elif self.series.run_id != run.run_id:
            raise Skipped(f"It reads {source['dataset']}, which did not finish.")
        self._planned = {date: it[source["dataset"]] for date, it in plan["reads"].items() if source["dataset"] in it}
        self._dates = sorted({*self._record.dates, *self.series.snapshots})

    def in_force(self, date: str) -> str | None:
        """Returns the date of the snapshot that the job reads for one of its own dates."""
        return self._planned.get(date) or date_as_of(self._dates, self._run.on(date).until)

    def describe(self, date: str) -> InputSnapshot:
        name, shown, run = self.source["dataset"], self.in_force(date), self._run.on(date)
        if not (shown or (self._record.last and kind_after(self._record.last) == HistoryKind.CHANGES)):
            raise Skipped(f"{name} has no snapshot so early.")
        if shown and not self.source["history"]:
            if snapshot := self.series.snapshots.get(shown):
                return InputSnapshot(
                    snapshot["print"], snapshot["source_file"], snapshot.get("as_of") or without_repeat_number(shown)
                )
            if shown in self.series.failed or date in self._planned:
                reason = self.series.failed.get(shown, "That snapshot could not be made.")
                raise LakeError(f"It needs {name} of {without_repeat_number(shown)}: {reason}")
        load = load_in_force(self._record, self.source, run)
        return InputSnapshot(
            (self._record.last or load).loaded_at, load.source_file, moment_shown(self._record, load, run)
        )

    def rows(self, date: str) -> DataFrame:
        if not self.source["history"] and (shown := self.in_force(date)) in self.series.snapshots:
            return self.series.rows_on(self.source["view"], str(shown))
        assert self._record.table
        return self._record.table.toDF()


class TransformSnapshotSource:
    def __init__(self, spark: SparkSession, spec: JobSpec, run: Run, plan: BackfillSpec) -> None:
        self._spark, self._spec, self._run = spark, spec, run
        self.inputs = [InputTable(spark, it, run, plan) for it in spec["inputs"]]
        self._revised = set(() if plan["rebuild"] else plan["dates"]) - set(plan["replayed"])
        self._loaded = set(LoadRecord(spark, run.locate(spec["tables"][0]["path"])).dates)
        self._found: dict[str, SeriesSnapshot] = {}

    def describe(self, date: str) -> tuple[SeriesSnapshot, int] | None:
        if not self.is_due(date):
            return None
        prints, files, moments = zip(*(each.describe(date) for each in self.inputs), strict=True)
        source_file = joined_files(files)
        self._found[date] = SeriesSnapshot(
            print=compute_fingerprint(self._spec, date, prints), source_file=source_file, warnings=[]
        )
        if as_of := as_of_within(self._run.on(date), moments):
            self._found[date]["as_of"] = as_of
        return self._found[date], 0

    def is_due(self, date: str) -> bool:
        if date not in self._revised:
            return True
        # As in a run, a new date goes no further if it is absent or has failed upstream.
        own = GRAINS[self._spec["grain"]].of
        has_failed = any(date in map(own, it.series.failed) for it in self.inputs)
        is_absent = date not in map(own, filter(None, (it.in_force(date) for it in self.inputs)))
        if date not in self._loaded and (has_failed or is_absent):
            return False
        return any(
            # All that a history has ever shown is in its `_history`.
            own(it.series.loaded[0]) <= date if it.source["whole_history"] else it.in_force(date) in it.series.loaded
            for it in self.inputs
            if it.series.loaded
        )

    @contextmanager
    def rows(self, dates: list[str], about: DateErrorScope) -> Iterator[list[DateGroup]]:
        alike: dict[str, dict[str, DataFrame]] = {}
        with own_session(self._spark, self._spec["transform"]):
            for date in dates:
                run = replace(self._run.on(date), warnings=self._found[date]["warnings"])
                with about(date):
                    tables = Tables()
                    for each in self.inputs:
                        tables.add(each.source, each.rows(date), run.until)
                    rows = derived_rows(self._spark, self._spec, run, tables)
                    if not history_spec(self._spec):
                        require_storable(rows.schema)
                    alike.setdefault(rows.schema.simpleString(), {})[date] = rows.withColumn(DATE, F.lit(date))
            yield build_groups(self._spec["tables"][0], alike.values())
