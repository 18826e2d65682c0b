"""Keeps a history in memory for `lake test`. It runs the planners of `HistoryTable`, but writes no Delta table."""

from dataclasses import replace

from pyspark.sql import DataFrame

from medallion_lake.history.changes.journal import JOURNAL_COLUMNS
from medallion_lake.history.changes.planner import versions_from_changes
from medallion_lake.history.changes.rows import ChangeRows
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.kinds import HistoryKind
from medallion_lake.history.plan import TableState
from medallion_lake.history.schema import StoredHistory
from medallion_lake.history.schema_evolution import select_columns
from medallion_lake.history.snapshot.planner import plan_snapshot
from medallion_lake.history.write_edits import apply_edits
from medallion_lake.tables.load_log_entries import Entry


class HistoryPreview:
    """Each method applies a load and returns all versions. The size guards are off, as they are with `force`."""

    def __init__(self, config: HistoryConfig) -> None:
        self._config = config
        self._state = TableState(
            path="",
            kind=HistoryKind.ABSENT,
            stored=None,
            dates=[],
            last=None,
            entries=lambda: iter(()),
            dates_as_of=lambda _: [],
        )
        self._changes: DataFrame | None = None

    def load_snapshot(self, rows: DataFrame, date: str) -> DataFrame:
        plan, _ = plan_snapshot(self._state, rows, self._config, Entry(date, "test"), force=True, examples=False)
        versions = apply_edits(plan.schema_plan, plan.edits, plan.load).localCheckpoint(eager=False)
        self._state = replace(
            self._state,
            kind=HistoryKind.SNAPSHOTS,
            stored=StoredHistory(versions, plan.schema_plan.schema.flags),
            dates=sorted({*self._state.dates, date}),
            # The counts tell the next load that the table is small.
            entries=lambda: iter([plan.load]),
        )
        return versions

    def apply_changes(self, changes: ChangeRows, date: str) -> DataFrame:
        config = replace(self._config, business_columns=changes.business_columns())
        incoming, config = select_columns(changes.with_journal_columns(date), config, JOURNAL_COLUMNS)
        self._changes = self._changes.unionByName(incoming, allowMissingColumns=True) if self._changes else incoming
        return versions_from_changes(self._changes, config, changes.ordering_feed)
