"""
Many snapshots as runs: each distinct row once for every stretch of snapshots that has it.

Most rows recur, so the runs are about as many as the history's versions, and all further work is on them.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.schema import DATE, Layout, dated
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.columns import quoted
from medallion_lake.tables.row_text import value_text

# A row's snapshots are the bits of a long.
MOST_DATES = 62


@dataclass(frozen=True)
class Batch:
    dates: list[str]
    rows: DataFrame
    """Those of all its dates, each with its own in the column `DATE`."""


@dataclass(frozen=True)
class Intervals:
    schema: Layout
    dates: list[str]
    rows: DataFrame
    """Pinned: `key`, `row`, `content_hash`, `untracked_hash`, and `first` and `last`, which are places in `dates`."""
    keys: dict[str, int]
    """How many each snapshot has."""
    conflicting: set[str]
    """The dates on which a key has several rows."""


def compute_intervals(batches: Sequence[Batch], schema: Layout) -> Intervals:
    dates = sorted(date for batch in batches for date in batch.dates)
    rows = pinned_on_disk(
        reduce(DataFrame.union, (frame for batch in batches for frame in _batch_intervals(batch, dates, schema)))
    )
    previous_last = "max(last) OVER (PARTITION BY key ORDER BY first ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"
    spans = rows.selectExpr("first", "last", f"least(last, coalesce({previous_last}, -1)) AS shared")
    count_changes, conflicting = Counter[int](), set[str]()
    for first, last, shared, key_count in (
        spans.groupBy("first", "last", F.when(F.expr("shared >= first"), F.col("shared"))).count().collect()
    ):
        count_changes.update({first: key_count, last + 1: -key_count})
        conflicting.update([] if shared is None else dates[first : shared + 1])
    sizes = accumulate(count_changes[index] for index in range(len(dates)))
    return Intervals(schema, dates, rows, dict(zip(dates, sizes, strict=True)), conflicting)


def _batch_intervals(batch: Batch, dates: list[str], schema: Layout) -> Iterator[DataFrame]:
    """Grouping keeps each distinct row once, and spills to disk what memory cannot hold."""
    typed_rows = batch.rows.to(T.StructType([*schema.schema, T.StructField(DATE, T.StringType())]))
    # Spark cannot group by a map.
    maps = [field for field in schema.values if "map<" in field.dataType.simpleString()]
    group = [
        F.expr(value_text(quoted(field.name), field.dataType)) if field in maps else quoted(field.name)
        for field in schema.schema
    ]
    remaining = sorted(batch.dates)
    while remaining:
        offset = dates.index(remaining[0])
        span = dates[offset : offset + MOST_DATES]
        pass_dates, remaining = (
            [date for date in remaining if date <= span[-1]],
            [date for date in remaining if date > span[-1]],
        )
        # Few tasks, so that each meets a row on many dates before the shuffle.
        rows = typed_rows.filter(dated(pass_dates)).coalesce(typed_rows.sparkSession.sparkContext.defaultParallelism)
        distinct = rows.groupBy(*group).agg(
            F.expr(
                f"bit_or(shiftleft(1L, int(array_position(array({', '.join(map(repr, span))}), {DATE})) - 1)) AS __bits"
            ),
            *(F.expr(f"first({quoted(field.name)}) AS {quoted(field.name)}") for field in maps),
        )
        firsts, lasts = (
            # Most rows have one run, whose ends take no search.
            f"""if(bit_count({ends}) = 1, array({offset} + bit_count(({ends}) - 1)),
                filter(sequence({offset}, {offset + len(span)}), date_index -> bit_get({ends}, date_index - {offset}) = 1))"""
            for ends in (f"__bits & ~{shift}(__bits, 1)" for shift in ("shiftleft", "shiftright"))
        )
        yield distinct.select(
            schema.key_struct(),
            schema.row_struct(),
            schema.content_hash(),
            schema.untracked_hash(),
            F.expr(f"inline(arrays_zip({firsts}, {lasts})) AS (first, last)"),
        )
