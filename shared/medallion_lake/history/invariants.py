"""What is true of every sound history, whoever has written to it."""

from typing import TypedDict

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from medallion_lake.errors import count_of
from medallion_lake.history import migrations
from medallion_lake.history.schema import Layout
from medallion_lake.history.snapshot.explain import key_words, shown_values

_SHOWN_KEYS = 10


class Fault(TypedDict):
    rule: str
    keys: int
    examples: list[str]


def faults(history: DataFrame, layout: Layout) -> list[Fault]:
    versions = history.select(
        layout.key_struct(),
        shown_values(layout.key, layout).alias("shown"),
        layout.content_hash().alias("true_hash"),
        migrations.first_hollow(layout).isNotNull().alias("is_hollow"),
        *("content_hash", "active_from", "active_to", "status"),
    )
    broken = F.array_compact(F.array(*(F.when(test, rule) for rule, test in _rules(layout).items())))
    return offenders(versions.select("key", "shown", broken.alias("rules")), layout)


def offenders(versions: DataFrame, layout: Layout) -> list[Fault]:
    """From each one's `key`, its `shown` values, and the `rules` that it breaks."""
    broken = versions.select("key", "shown", F.explode("rules").alias("rule")).distinct().localCheckpoint(eager=False)
    found = []
    for rule, keys in sorted(broken.groupBy("rule").count().collect()):
        first = broken.filter(F.col("rule") == rule).sort("key").limit(_SHOWN_KEYS).collect()
        found.append(Fault(rule=rule, keys=keys, examples=[key_words(layout, row["shown"]) for row in first]))
    return found


def fault_words(fault: Fault) -> str:
    return f"{count_of(fault['keys'], 'key')} with {fault['rule']}: {'; '.join(fault['examples'])}"


def _rules(layout: Layout) -> dict[str, Column]:
    starts, ends, status = F.col("active_from"), F.col("active_to"), F.col("status")
    in_order = Window.partitionBy("key").orderBy(starts, ends)
    earlier = in_order.rowsBetween(Window.unboundedPreceding, -1)
    is_current, grain = status == "current", layout.grain
    return {
        "a range that ends before it begins": ~F.coalesce(starts <= ends, F.lit(False)),
        "ranges that overlap": F.max(ends).over(earlier) >= starts,
        "several current rows": is_current & F.max(is_current).over(earlier),
        "a status that disagrees with active_to": ~status.eqNullSafe(
            F.when(ends == F.expr(grain.open_end), "current").otherwise("historical")
        ),
        "equal neighbouring versions": (F.expr(grain.shifted("active_from", -1)) == F.lag(ends).over(in_order))
        & (F.lag("true_hash").over(in_order) == F.col("true_hash"))
        & F.expr(f"(active_from > {grain.sql(layout.marks.equal_until)}) IS NOT false"),
        "a content_hash that does not match the values": ~F.col("true_hash").eqNullSafe(F.col("content_hash"))
        & ~F.col("is_hollow"),
        migrations.RULE: F.col("is_hollow"),
    }
