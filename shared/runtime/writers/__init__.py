"""The ways to write a table. Each kind takes a `Delivery`, makes one commit, and says what became of it."""

from collections.abc import Callable
from dataclasses import dataclass

from pyspark.sql import DataFrame

from medallion_lake.history.change_guards import Reread
from medallion_lake.tables.entries import Entry
from runtime.result import Facts, TableResult
from runtime.spec import JobSpec, Run
from runtime.steps.checks import Checked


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


Writer = Callable[[Delivery], tuple[TableResult, Facts]]
