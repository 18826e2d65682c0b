"""The input of every writer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame

from medallion_lake.history.changes.guards import Reread
from medallion_lake.tables.load_log_entries import Entry
from runtime.checks.row_counts import RowCounts, counts_without_problems
from runtime.spec import JobSpec, Run


@dataclass(frozen=True)
class WriteRequest:
    spec: JobSpec
    run: Run
    name: str
    path: str
    rows: DataFrame
    entry: Entry
    """The entry to add to the table's load log."""
    counts: RowCounts = field(default_factory=counts_without_problems)
    """The counts from the checks. Only the stream writer needs them."""
    unchanged_fingerprint: dict[str, Any] | None = None
    """The fingerprint for the entry if the snapshot turns out to change no row."""
    tombstones: DataFrame | None = None
    reread: Reread = Reread.NO
    before_commit: Callable[[], None] = lambda: None
    """The writer of a stream's batch calls this after its last check, just before it commits."""
