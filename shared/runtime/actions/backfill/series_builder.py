"""Builds a series, one batch of dates at a time. An error is recorded against its date, and other dates continue."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException

from medallion_lake.errors import LakeError, Skipped, describe_error, transient_cause
from medallion_lake.history.backfill.intervals import MAX_DATES_PER_PASS
from medallion_lake.history.schema import DATE_COLUMN
from medallion_lake.tables.columns import without_timestamp_ntz
from runtime.actions.backfill.series import Series, SeriesSnapshot, SnapshotPart
from runtime.actions.backfill.snapshot_source import DateGroup, SnapshotSource
from runtime.actions.before_write import add_column_metadata
from runtime.checks.row_checks import check_dates, describe_unknown_pii_column
from runtime.checks.row_counts import counts_without_problems
from runtime.sources.excluded_columns import describe_unknown_exclusion
from runtime.spec import BackfillSpec, JobSpec, Run, without_repeat_number

# A batch is staged on disk as a whole, and is the most work that a killed job can lose.
_MAX_BATCH_BYTES = 1 << 30
_PROGRESS_BAR_WIDTH = 20


@dataclass
class SeriesBuilder:
    spec: JobSpec
    run: Run
    plan: BackfillSpec
    series: Series
    reusable: dict[str, SeriesSnapshot]
    """The snapshots that an earlier run built. A snapshot is reused if its fingerprint is unchanged."""
    skipped: dict[str, str] = field(default_factory=dict)
    """The reason for each date that was skipped."""
    _progress_shown_at: float = 0

    def build(self, source: SnapshotSource, *, needs_rows: bool) -> None:
        """If `needs_rows` is false, the series gets only the metadata of each snapshot."""
        dates = sorted({*self.plan["dates"], *self.plan["replayed"]})
        # A condition can be bound to only one run_date, so such a dataset is checked one date at a time.
        reads_run_date = any(
            "run_date" in (rule["condition"] or "") for table in self.spec["tables"] for rule in table["expectations"]
        )
        max_dates = 1 if reads_run_date else MAX_DATES_PER_PASS
        pending: dict[str, SeriesSnapshot] = {}
        pending_bytes = 0
        for done, date in enumerate(dates):
            self._show_progress(done, len(dates))
            with self.errors_for(date):
                if described := source.describe(date):
                    snapshot, size = described
                    earlier = self.reusable.get(date)
                    if not needs_rows:
                        self.series.snapshots[date] = snapshot
                    elif earlier and earlier["print"] == snapshot["print"]:
                        self.series.snapshots[date] = earlier | snapshot | {"warnings": earlier["warnings"]}
                    else:
                        pending[date] = snapshot
                        pending_bytes += size
            is_full = len(pending) >= max_dates or pending_bytes > _MAX_BATCH_BYTES
            if is_full or date == dates[-1] or self._fatal_dates():
                self._build_batch(source, pending)
                pending, pending_bytes = {}, 0
                self.series.save(self.reusable)
                self.raise_if_failed()
        self._show_progress(len(dates), len(dates))
        self._require_excluded_columns()

    def _require_excluded_columns(self) -> None:
        """An archive's older files may lack an excluded column, but at least one of the supplied files must have it."""
        columns: dict[str, list[str]] = {}
        for date in self.series.snapshots.keys() & self.plan["given"].keys():
            for table, names in self.series.snapshots[date].get("columns", {}).items():
                columns[table] = [*dict.fromkeys([*columns.get(table, []), *names])]
        if self.spec["reads"] == "files" and (message := describe_unknown_exclusion(self.spec, columns)):
            raise LakeError(f"{message} No date was written to {self.spec['id']}.")

    @contextmanager
    def errors_for(self, date: str) -> Iterator[None]:
        """Catches a LakeError, and records the date as skipped or failed."""
        try:
            yield
        except LakeError as error:
            if transient_cause(error) == "workers":
                raise
            is_absent = error.is_absent or isinstance(error, Skipped)
            if is_absent and not self.plan["rebuild"]:
                self.skipped.setdefault(date, str(error))
            else:
                self.series.failed.setdefault(date, str(error))

    def raise_if_failed(self) -> None:
        if date := min(self._fatal_dates(), default=None):
            if self.plan["rebuild"]:
                advice = "To use another file for that date, backfill the file and rebuild with --latest-files."
            else:
                advice = "Fix it and repeat the command, or add --skip-failed."
            raise LakeError(
                f"{without_repeat_number(date)}: {self.series.failed[date]}\n"
                f"  No date was written to {self.spec['id']}. {advice}"
            )

    def _fatal_dates(self) -> set[str]:
        """Returns the failed dates that stop the job. A failed replay stops only the jobs that need its snapshot."""
        return set() if self.plan["skip_failed"] else self.series.failed.keys() & self.plan["dates"]

    def _build_batch(self, source: SnapshotSource, snapshots: dict[str, SeriesSnapshot]) -> None:
        """Spark does not report which date's rows made a query fail, so a failed batch is halved to find the date."""
        dates = [date for date in snapshots if date not in self.series.failed]
        if not dates:
            return
        parts: dict[str, dict[str, SnapshotPart]] = {date: {} for date in dates}
        try:
            with source.read(dates, self.errors_for) as groups:
                for group in groups:
                    for date, part in self._check_and_store(group).items():
                        parts[date][group.batch.table["name"]] = part
                        if group.batch.table.get("excluded_columns"):
                            columns = snapshots[date].setdefault("columns", {})
                            columns[group.batch.table["name"]] = group.batch.rows.columns
        except (LakeError, PySparkException, Py4JJavaError) as error:
            if transient_cause(error):
                raise
            if len(dates) == 1:
                self.series.failed.setdefault(dates[0], describe_error(error))
                return
            middle = len(dates) // 2
            for half in (dates[:middle], dates[middle:]):
                # Only the earliest fatal date is reported, so later dates need no attempt.
                if not self._fatal_dates() or half[0] < min(self._fatal_dates()):
                    self._build_batch(source, {date: snapshots[date] for date in half})
            return
        for date in dates:
            if date not in self.series.failed and parts[date]:
                self.series.snapshots[date] = snapshots[date] | {"parts": parts[date], "made_at": time.time()}

    def _check_and_store(self, group: DateGroup) -> dict[str, SnapshotPart]:
        """Checks the group's rows and writes them to the series. Returns the part of each date that passed."""
        dates, batch, staged = group
        spec = self.spec
        if len(spec["tables"]) == 1 and (message := describe_unknown_pii_column(spec, batch.rows.columns)):
            for date in dates:
                self.series.failed.setdefault(date, message)
            return {}
        kept, rejected, counts_by_date = check_dates(batch, spec, self.run, dates, self.errors_for)
        kept = add_column_metadata(kept, spec, batch.table, self.run)
        if spec["write"]["mode"] == "overwrite":
            # Jobs downstream must see the types that the table itself will have.
            kept = without_timestamp_ntz(kept)
        has_rejected = any(counts["quarantined"] for counts in (counts_by_date or {}).values())
        is_as_staged = not (has_rejected or batch.table.get("excluded_columns"))
        folder = self.series.write(kept, staged if is_as_staged else None)
        if counts_by_date is None:
            sizes = {
                str(date): size for date, size in self.series.rows(folder, dates).groupBy(DATE_COLUMN).count().collect()
            }
            counts_by_date = {date: counts_without_problems(read=sizes.get(date, 0)) for date in dates}
        rejected_folder = self.series.write(rejected) if rejected else None
        return {
            date: SnapshotPart(folder=folder, rejected=rejected_folder, tally=counts)
            for date, counts in counts_by_date.items()
        }

    def _show_progress(self, done: int, total: int) -> None:
        if done == total or time.monotonic() - self._progress_shown_at > 1:
            self._progress_shown_at = time.monotonic()
            width = _PROGRESS_BAR_WIDTH * done // max(total, 1)
            self.run.progress(f"{'█' * width}{'░' * (_PROGRESS_BAR_WIDTH - width)} {done:,} of {total:,} dates")
