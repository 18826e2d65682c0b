"""The interface and the helpers that the two sources of a series share."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import NamedTuple, Protocol

from pyspark.sql import DataFrame

from medallion_lake.tables.load_log_entries import Entry
from runtime.actions.backfill.series import SeriesSnapshot, StagedSnapshots
from runtime.fingerprints.fingerprint import Fingerprint
from runtime.sources.batch import SourceBatch
from runtime.spec import TableSpec

DateErrorScope = Callable[[str], AbstractContextManager[None]]
"""Returns a context in which a LakeError fails only the given date."""


class DateGroup(NamedTuple):
    """Dates whose rows for one table have the same schema."""

    dates: list[str]
    batch: SourceBatch
    """The rows of all of the dates, with each row's date in `DATE_COLUMN`."""
    staged: StagedSnapshots | None = None
    """The staged files, if the rows are already stored in the series' folder."""


class SnapshotSource(Protocol):
    def describe(self, date: str) -> tuple[SeriesSnapshot, int] | None:
        """Returns the snapshot's metadata and source size in bytes, or None if the run does not affect the date."""

    def read(self, dates: list[str], errors_for: DateErrorScope) -> AbstractContextManager[list[DateGroup]]:
        """Reads the rows of dates for which `describe` has been called."""


def build_groups(table: TableSpec, frames_by_schema: Iterable[dict[str, DataFrame]]) -> list[DateGroup]:
    """Each dictionary maps dates to DataFrames that have the same schema."""
    return [
        DateGroup(list(frames), SourceBatch(table, union_all(list(frames.values())), None))
        for frames in frames_by_schema
    ]


def union_all(frames: list[DataFrame]) -> DataFrame:
    """Builds a balanced tree of unions, because Spark analyses the whole plan again at each step."""
    half = len(frames) // 2
    return union_all(frames[:half]).union(union_all(frames[half:])) if half else frames[0]


def keep_recorded_rows(fingerprint: Fingerprint, recorded: Entry | None) -> Fingerprint:
    """
    If the date was last loaded from the same inputs and code, the new fingerprint keeps that load's identity of the
    rows, so that nothing downstream becomes stale.
    """
    old = Fingerprint.of(recorded) if recorded else None
    return replace(fingerprint, rows=old.rows) if old and old.key == fingerprint.key else fingerprint
