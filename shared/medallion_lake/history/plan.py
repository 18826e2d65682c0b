"""What a planner is given, and what it hands back for `HistoryTable` to commit. A planner writes nothing."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from pyspark.sql import Column

from medallion_lake.dates import is_time
from medallion_lake.errors import LakeError
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.edits import Edits
from medallion_lake.history.kinds import HistoryKind
from medallion_lake.history.schema import StoredHistory
from medallion_lake.history.schema_evolution import Fit
from medallion_lake.history.snapshot import guards
from medallion_lake.tables.load_log_entries import Entry, standing_loads


@dataclass(frozen=True)
class TableState:
    """A history as it is under the lock."""

    path: str
    """It is empty for a history in memory."""
    kind: HistoryKind
    stored: StoredHistory | None
    dates: list[str]
    """Every loaded date, sorted."""
    last: Entry | None
    entries: Callable[[], Iterator[Entry]]
    """Gives the entries of the load log, newest first."""
    dates_by: Callable[[Entry | None], list[str]]
    """Gives the dates that were loaded by the time of an entry."""

    def require_same_key(self, config: HistoryConfig) -> None:
        if self.stored and self.last and self.last.business_key:
            guards.require_same_key(self.last.business_key, self.stored.rows.columns, config, self.path)

    def require_known_order(self, dates: Collection[str], config: HistoryConfig) -> None:
        """
        A day that was loaded at day grain begins at midnight, although its snapshot may be of a later time. After a
        switch to timestamp grain, a snapshot from earlier in that day would replace it.
        """
        if config.grain == "day":
            return
        days = {date[:10] for date in dates}.intersection(self.dates)
        for load in standing_loads(self.entries(), days):
            if not load.as_of or is_time(load.run_date) or load.as_of in dates or load.as_of in self.dates:
                continue
            if earlier := [date for date in dates if load.run_date <= date < load.as_of]:
                raise LakeError(
                    f"The history loaded {load.run_date} at day grain, from the snapshot of {load.as_of}. The earlier "
                    f"snapshot of {min(earlier)} would replace that one, so nothing was written. Run lake rebuild, "
                    "which loads each snapshot at its own time."
                )


def _no_side_files(entry: Entry) -> Entry:
    return entry


@dataclass(frozen=True)
class Plan:
    schema_plan: Fit
    edits: Edits
    has_edits: bool
    merge_filter: Column
    """A condition that holds for every version of `__old` that is edited."""
    load: Entry
    dates: list[str] | None = None
    """All of the table's dates afterwards, if they are not its earlier dates and those of the load."""
    write_side_files: Callable[[Entry], Entry] = _no_side_files
    """Runs just before the commit. It takes the load's entry, and returns it with the files that it has to name."""
