"""Fills a series, a batch of dates at a time. What goes wrong with one date is put down to it, and the others go on."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException

from medallion_lake.errors import LakeError, Skipped, describe, transient_cause
from medallion_lake.history.backfill.intervals import MOST_DATES
from medallion_lake.history.schema import DATE
from medallion_lake.tables.columns import without_timestamp_ntz
from runtime.actions.backfill.series import Series, SeriesSnapshot, SnapshotPart
from runtime.actions.backfill.snapshot_source import DateGroup, SnapshotSource
from runtime.actions.before_write import add_column_metadata
from runtime.checks.row_checks import check_dates, describe_unknown_pii_column
from runtime.checks.row_counts import clean_row_counts
from runtime.spec import BackfillSpec, JobSpec, Run, without_repeat_number

# A batch is staged on disk whole, and is what a kill can lose.
_MOST_BYTES = 1 << 30
_BAR = 20


@dataclass
class SeriesBuilder:
    spec: JobSpec
    run: Run
    plan: BackfillSpec
    series: Series
    earlier: dict[str, SeriesSnapshot]
    skipped: dict[str, str] = field(default_factory=dict)
    _shown_at: float = 0

    def make(self, maker: SnapshotSource, needs_rows: bool = True) -> None:
        dates, waiting, size = sorted({*self.plan["dates"], *self.plan["replayed"]}), dict[str, SeriesSnapshot](), 0
        # A condition is bound to one date.
        is_dated = any(
            "run_date" in (it["condition"] or "") for table in self.spec["tables"] for it in table["expectations"]
        )
        for done, date in enumerate(dates):
            self._show(done, len(dates))
            with self.about(date):
                if found := maker.describe(date):
                    if (earlier := self.earlier.get(date)) and earlier["print"] == found[0]["print"] and needs_rows:
                        self.series.snapshots[date] = earlier | found[0] | {"warnings": earlier["warnings"]}
                    elif needs_rows:
                        waiting[date], size = found[0], size + found[1]
                    else:
                        self.series.snapshots[date] = found[0]
            if (
                len(waiting) >= (1 if is_dated else MOST_DATES)
                or size > _MOST_BYTES
                or date == dates[-1]
                or self._stopping()
            ):
                self._batch(maker, waiting)
                waiting, size = {}, 0
                self.series.save(self.earlier)
                self.stop_at_a_failure()
        self._show(len(dates), len(dates))

    @contextmanager
    def about(self, date: str) -> Iterator[None]:
        try:
            yield
        except LakeError as error:
            if transient_cause(error) == "workers":
                raise
            is_no_fault = (error.is_absent or isinstance(error, Skipped)) and not self.plan["rebuild"]
            (self.skipped if is_no_fault else self.series.failed).setdefault(date, str(error))

    def stop_at_a_failure(self) -> None:
        if date := min(self._stopping(), default=None):
            way_on = " Fix it and repeat the command, or add --skip-failed."
            if self.plan["rebuild"]:
                way_on = " To use another file for that date, backfill the file and rebuild with --latest-files."
            raise LakeError(
                f"{without_repeat_number(date)}: {self.series.failed[date]}\n"
                f"  No date was written to {self.spec['id']}.{way_on}"
            )

    def _stopping(self) -> set[str]:
        """A replay that fails is a fault only where it is needed."""
        return set() if self.plan["skip_failed"] else self.series.failed.keys() & self.plan["dates"]

    def _batch(self, maker: SnapshotSource, snapshots: dict[str, SeriesSnapshot]) -> None:
        """Spark does not say on which date's rows a query failed, so the batch is halved until one is left."""
        if not (dates := [date for date in snapshots if date not in self.series.failed]):
            return
        parts: dict[str, dict[str, SnapshotPart]] = {date: {} for date in dates}
        try:
            with maker.rows(dates, self.about) as groups:
                for group in groups:
                    for date, part in self._parts(group).items():
                        parts[date][group.candidate.table["name"]] = part
        except (LakeError, PySparkException, Py4JJavaError) as error:
            if transient_cause(error):
                raise
            if len(dates) == 1:
                self.series.failed.setdefault(dates[0], describe(error))
                return
            for half in (dates[: len(dates) // 2], dates[len(dates) // 2 :]):
                if not self._stopping() or half[0] < min(self._stopping()):
                    self._batch(maker, {date: snapshots[date] for date in half})
            return
        for date in (date for date in dates if date not in self.series.failed and parts[date]):
            self.series.snapshots[date] = snapshots[date] | {"parts": parts[date], "made_at": time.time()}

    def _parts(self, group: DateGroup) -> dict[str, SnapshotPart]:
        dates, candidate, staged = group
        spec, table = self.spec, candidate.table
        if len(spec["tables"]) == 1 and (missing := describe_unknown_pii_column(spec, candidate.rows.columns)):
            for date in dates:
                self.series.failed.setdefault(date, missing)
            return {}
        kept, rejected, tallies = check_dates(candidate, spec, self.run, dates, self.about)
        kept = add_column_metadata(kept, spec, table, self.run)
        kept = without_timestamp_ntz(kept) if spec["write"]["mode"] == "overwrite" else kept
        folder = self.series.write(kept, None if any(it["quarantined"] for it in (tallies or {}).values()) else staged)
        if tallies is None:
            counts = {str(date): rows for date, rows in self.series.rows(folder, dates).groupBy(DATE).count().collect()}
            tallies = {date: clean_row_counts(read=counts.get(date, 0)) for date in dates}
        aside = self.series.write(rejected) if rejected else None
        return {date: SnapshotPart(folder=folder, rejected=aside, tally=tally) for date, tally in tallies.items()}

    def _show(self, done: int, total: int) -> None:
        if done == total or time.monotonic() - self._shown_at > 1:
            self._shown_at, filled = time.monotonic(), _BAR * done // max(total, 1)
            self.run.progress(f"{'█' * filled}{'░' * (_BAR - filled)} {done:,} of {total:,} dates")
