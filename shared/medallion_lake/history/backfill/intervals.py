"""
Compresses many snapshots into intervals. An interval is one distinct row and a range of consecutive snapshots that
contain the row.

Most rows recur from one snapshot to the next, so there are about as many intervals as the history has versions. The
rest of the backfill works on the intervals instead of the snapshots.

For example, three snapshots become four intervals. `first` and `last` are indexes into the sorted dates.

    index  date   key 1  key 2         key  value  first  last
    -----  -----  -----  --------      ---  -----  -----  ----
    0      Jan 1  a      x             1    a      0      1
    1      Jan 2  a      (absent)  ->  1    b      2      2
    2      Jan 3  b      x             2    x      0      0
                                       2    x      2      2
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.schema import DATE_COLUMN, HistorySchema, in_snapshots
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.columns import quote_name
from medallion_lake.tables.row_text import value_text

# Each pass records the snapshots that contain a row as the bits of one long, which limits the dates in a pass.
MAX_DATES_PER_PASS = 62


@dataclass(frozen=True)
class SnapshotBatch:
    """Several snapshots that have the same columns, in one DataFrame."""

    dates: list[str]
    rows: DataFrame
    """The rows of all the snapshots. `DATE_COLUMN` has the date of each row's snapshot."""


@dataclass(frozen=True)
class Intervals:
    schema: HistorySchema
    dates: list[str]
    rows: DataFrame
    """
    One row for each interval, materialized. The columns are `key`, `row`, `content_hash`, `untracked_hash`, `first` and
    `last`. The last two are indexes into `dates`.
    """
    keys: dict[str, int]
    """The number of keys in each date's snapshot."""
    conflicting: set[str]
    """The dates on which some key has more than one distinct row."""


def compute_intervals(batches: Sequence[SnapshotBatch], schema: HistorySchema) -> Intervals:
    dates = sorted(date for batch in batches for date in batch.dates)
    frames = (frame for batch in batches for frame in _batch_intervals(batch, dates, schema))
    rows = pinned_on_disk(reduce(DataFrame.union, frames))
    # An interval overlaps an earlier interval of its key from `first` to `shared`, if that range is not empty.
    previous_last = "max(last) OVER (PARTITION BY key ORDER BY first ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"
    spans = rows.selectExpr("first", "last", f"least(last, coalesce({previous_last}, -1)) AS shared")
    grouped = spans.groupBy("first", "last", F.when(F.expr("shared >= first"), F.col("shared"))).count()
    count_changes = Counter[int]()
    conflicting = set[str]()
    for first, last, shared, key_count in grouped.collect():
        count_changes.update({first: key_count, last + 1: -key_count})
        if shared is not None:
            conflicting.update(dates[first : shared + 1])
    sizes = accumulate(count_changes[index] for index in range(len(dates)))
    return Intervals(schema, dates, rows, dict(zip(dates, sizes, strict=True)), conflicting)


def _batch_intervals(batch: SnapshotBatch, dates: list[str], schema: HistorySchema) -> Iterator[DataFrame]:
    """
    Yields the intervals of a batch, as one DataFrame for each pass over a range of dates.

    A pass groups by all columns, which keeps each distinct row once and can spill to disk. Each group gets a bit mask
    of the snapshots that contain the row. An interval starts at a set bit whose lower neighbour is clear, and ends at a
    set bit whose higher neighbour is clear.
    """
    typed_rows = batch.rows.to(T.StructType([*schema.struct_type, T.StructField(DATE_COLUMN, T.StringType())]))
    # Spark cannot group by a map.
    maps = [field for field in schema.values if "map<" in field.dataType.simpleString()]
    group = [
        F.expr(value_text(quote_name(field.name), field.dataType)) if field in maps else quote_name(field.name)
        for field in schema.struct_type
    ]
    remaining = sorted(batch.dates)
    while remaining:
        offset = dates.index(remaining[0])
        span = dates[offset : offset + MAX_DATES_PER_PASS]
        pass_dates = [date for date in remaining if date <= span[-1]]
        remaining = [date for date in remaining if date > span[-1]]
        # With few tasks, each task sees a row on many dates and can aggregate it before the shuffle.
        rows = typed_rows.filter(in_snapshots(pass_dates)).coalesce(
            typed_rows.sparkSession.sparkContext.defaultParallelism
        )
        bit_index = f"int(array_position(array({', '.join(map(repr, span))}), {DATE_COLUMN})) - 1"
        distinct = rows.groupBy(*group).agg(
            F.expr(f"bit_or(shiftleft(1L, {bit_index})) AS __bits"),
            *(F.expr(f"first({quote_name(field.name)}) AS {quote_name(field.name)}") for field in maps),
        )
        firsts = _set_bit_indexes("__bits & ~shiftleft(__bits, 1)", offset, len(span))
        lasts = _set_bit_indexes("__bits & ~shiftright(__bits, 1)", offset, len(span))
        yield distinct.select(
            schema.key_struct(),
            schema.row_struct(),
            schema.content_hash(),
            schema.untracked_hash(),
            F.expr(f"inline(arrays_zip({firsts}, {lasts})) AS (first, last)"),
        )


def _set_bit_indexes(mask: str, offset: int, date_count: int) -> str:
    """Returns SQL for an array with the date index of each bit that is set in `mask`. Bit 0 has the index `offset`."""
    # Most rows have only one interval, and a single bit can be located without a scan.
    return f"""if(bit_count({mask}) = 1, array({offset} + bit_count(({mask}) - 1)),
        filter(sequence({offset}, {offset + date_count}), i -> bit_get({mask}, i - {offset}) = 1))"""
