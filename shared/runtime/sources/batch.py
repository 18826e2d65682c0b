"""
The interface between a source and a load.

A source calls `on_batch` with its rows, once for a snapshot or once for each batch of a stream. It then returns the
fields to add to the job's result. The rows must stay readable until `on_batch` returns.

A source of snapshots first offers its fingerprint to `reuse_tables`. If that returns a result, the source reads no row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.history.changes.guards import Reread
from runtime.fingerprints.fingerprint import Fingerprint
from runtime.result import ResultFields
from runtime.spec import JobSpec, Run, TableSpec

Position = dict[str, Any]
"""How far a stream has been read. It has the source's own keys, and the running totals `batches` and `rows`."""


@dataclass(frozen=True)
class SourceBatch:
    """The next rows for a table. Bronze rows have the column `__origin`, with their file, line and any parse error."""

    table: TableSpec
    rows: DataFrame
    source_file: str | None
    extra_quarantine_columns: Sequence[str] = ()
    position: Position | None = None
    """For a stream, the position. The source's own keys have their values after these rows."""
    tombstones: DataFrame | None = None
    as_of: str | None = None
    """The value for `as_of` in the load log entry."""
    reread: Reread = Reread.NO
    fingerprint: Fingerprint | None = None
    """What the rows were computed from. A bronze stream has no fingerprint."""
    file_names: Sequence[str] = ()
    """For a bronze snapshot, the names of the source's files."""


def empty_origin(problem: Column | None = None) -> Column:
    """Returns `__origin` for rows that do not come from the lines of a file."""
    fields = F.struct(F.lit(None), F.lit(None), F.lit(None) if problem is None else problem, F.lit(None))
    return fields.cast("struct<file:string,line:long,problem:string,text:string>")


OnBatch = Callable[[list[SourceBatch]], None]
SnapshotReader = Callable[[SparkSession | None, JobSpec, Run, OnBatch], ResultFields]
"""Without a session, the reader calls `Run.start_spark` once it knows that its tables cannot be reused."""
BatchReader = Callable[[SparkSession, JobSpec, Run, OnBatch], ResultFields]
