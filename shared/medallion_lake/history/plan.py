"""Defines a planner's input, and the plan that it returns for `HistoryTable` to commit. Planners write nothing."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from pyspark.sql import Column

from medallion_lake.dates import is_time
from medallion_lake.errors import LakeError
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.edits import Edits
from medallion_lake.history.kinds import HistoryKind
from medallion_lake.history.schema import StoredHistory
from medallion_lake.history.schema_evolution import SchemaPlan
from medallion_lake.history.snapshot import guards
from medallion_lake.tables.load_log_entries import Entry, loads_in_effect


@dataclass(frozen=True)
class TableState:
    """The state of a history, read while the table's lock is held."""

    path: str
    """The table's path, or an empty string for an in-memory history."""
    kind: HistoryKind
    stored: StoredHistory | None
    dates: list[str]
    """Every loaded date, sorted."""
    last: Entry | None
    entries: Callable[[], Iterator[Entry]]
    """Returns the entries of the load log, newest first."""
    dates_as_of: Callable[[Entry | None], list[str]]
    """Returns the dates that had been loaded when an entry was written."""

    def require_same_key(self, config: HistoryConfig) -> None:
        if self.stored and self.last and self.last.business_key:
            guards.require_same_key(self.last.business_key, self.stored.rows.columns, config, self.path)

    def require_known_order(self, dates: Collection[str], config: HistoryConfig) -> None:
        """
        Refuses a snapshot that would replace a later snapshot of the same day.

        A day that was loaded at day grain begins at midnight, although its snapshot may have been taken later. After a
        switch to timestamp grain, a snapshot from earlier in that day would replace it.
        """
        if config.grain == "day":
            return
        days = {date[:10] for date in dates}.intersection(self.dates)
        for load in loads_in_effect(self.entries(), days):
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
    schema_plan: SchemaPlan
    edits: Edits
    has_edits: bool
    merge_filter: Column
    """A condition on the MERGE target, `__old`, that is true for every version that is edited."""
    load: Entry
    dates: list[str] | None = None
    """All of the table's loaded dates after the commit. None adds the load's dates to the existing dates."""
    write_side_files: Callable[[Entry], Entry] = _no_side_files
    """
    Writes the journal or the checksum cache just before the commit. It takes the load's entry, and returns the entry
    with any files that the entry has to list.
    """
