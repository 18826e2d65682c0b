"""The ways to write a table. Each kind takes a `Delivery`, makes one commit, and says what became of it."""

from collections.abc import Callable
from dataclasses import dataclass

from pyspark.sql import DataFrame

from medallion_lake.history.changes.guards import Reread
from medallion_lake.tables.load_log_entries import Entry
from runtime.checks.row_checks import Checked
from runtime.spec import JobSpec, Run


@dataclass(frozen=True)
class Delivery:
    spec: JobSpec
    run: Run
    name: str
    path: str
    checked: Checked
    entry: Entry
    """For the table's record of loads."""
    tombstones: DataFrame | None = None
    reread: Reread = Reread.NO
    before_commit: Callable[[], None] = lambda: None
    """The writer of a stream's batch calls this once it will no longer refuse the batch."""
