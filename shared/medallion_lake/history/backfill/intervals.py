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
class Runs:
    layout: Layout
    dates: list[str]
    rows: DataFrame
    """Pinned: `key`, `row`, `content_hash`, `untracked_hash`, and `first` and `last`, which are places in `dates`."""
    keys: dict[str, int]
    """How many each snapshot has."""
    conflicting: set[str]
    """The dates on which a key has several rows."""


def runs_of(batches: Sequence[Batch], layout: Layout) -> Runs:
    dates = sorted(date for batch in batches for date in batch.dates)
    rows = pinned_on_disk(reduce(DataFrame.union, (runs for it in batches for runs in _runs(it, dates, layout))))
    before = "max(last) OVER (PARTITION BY key ORDER BY first ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"
    spans = rows.selectExpr("first", "last", f"least(last, coalesce({before}, -1)) AS shared")
    steps, conflicting = Counter[int](), set[str]()
    for first, last, shared, keys in (
        spans.groupBy("first", "last", F.when(F.expr("shared >= first"), F.col("shared"))).count().collect()
    ):
        steps.update({first: keys, last + 1: -keys})
        conflicting.update([] if shared is None else dates[first : shared + 1])
    sizes = accumulate(steps[place] for place in range(len(dates)))
    return Runs(layout, dates, rows, dict(zip(dates, sizes, strict=True)), conflicting)


def _runs(batch: Batch, dates: list[str], layout: Layout) -> Iterator[DataFrame]:
    """Grouping keeps each distinct row once, and spills to disk what memory cannot hold."""
    fitted = batch.rows.to(T.StructType([*layout.schema, T.StructField(DATE, T.StringType())]))
    # Spark cannot group by a map.
    maps = [field for field in layout.values if "map<" in field.dataType.simpleString()]
    group = [
        F.expr(value_text(quoted(it.name), it.dataType)) if it in maps else quoted(it.name) for it in layout.schema
    ]
    waiting = sorted(batch.dates)
    while waiting:
        offset = dates.index(waiting[0])
        span = dates[offset : offset + MOST_DATES]
        own, waiting = [date for date in waiting if date <= span[-1]], [date for date in waiting if date > span[-1]]
        # Few tasks, so that each meets a row on many dates before the shuffle.
        rows = fitted.filter(dated(own)).coalesce(fitted.sparkSession.sparkContext.defaultParallelism)
        distinct = rows.groupBy(*group).agg(
            F.expr(
                f"bit_or(shiftleft(1L, int(array_position(array({', '.join(map(repr, span))}), {DATE})) - 1)) AS __bits"
            ),
            *(F.expr(f"first({quoted(it.name)}) AS {quoted(it.name)}") for it in maps),
        )
        firsts, lasts = (
            # Most rows have one run, whose ends take no search.
            f"""if(bit_count({ends}) = 1, array({offset} + bit_count(({ends}) - 1)),
                filter(sequence({offset}, {offset + len(span)}), place -> bit_get({ends}, place - {offset}) = 1))"""
            for ends in (f"__bits & ~{shift}(__bits, 1)" for shift in ("shiftleft", "shiftright"))
        )
        yield distinct.select(
            layout.key_struct(),
            layout.row_struct(),
            layout.content_hash(),
            layout.untracked_hash(),
            F.expr(f"inline(arrays_zip({firsts}, {lasts})) AS (first, last)"),
        )
