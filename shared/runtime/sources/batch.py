"""
What every kind of source does: it gives its rows to `take`, once for a snapshot or once for each batch of a stream, and
returns what else it has to say. The rows must stay readable until `take` returns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.history.changes.guards import Reread
from runtime.result import Facts
from runtime.spec import JobSpec, Run, TableSpec

Position = dict[str, Any]
"""How far a stream has been read: the source's own keys, and the `batches` and `rows` that it has ever given."""


@dataclass(frozen=True)
class Candidate:
    """A table's next rows. In bronze they carry `__origin`: their file and line, and why they could not be parsed."""

    table: TableSpec
    rows: DataFrame
    source_file: str | None
    extra_quarantine_columns: Sequence[str] = ()
    """Further columns for the quarantine table."""
    position: Position | None = None
    """A stream's, with its own keys as they are after these rows."""
    tombstones: DataFrame | None = None
    as_of: str | None = None
    """As in the load's `Entry`."""
    reread: Reread = Reread.NO


def no_origin(problem: Column | None = None) -> Column:
    """`__origin` for rows that are no lines of a file."""
    fields = F.struct(F.lit(None), F.lit(None), F.lit(None) if problem is None else problem, F.lit(None))
    return fields.cast("struct<file:string,line:long,problem:string,text:string>")


Take = Callable[[list[Candidate]], None]
SourceReader = Callable[[SparkSession, JobSpec, Run, Take], Facts]
