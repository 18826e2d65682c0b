"""Checks the rules that every consistent history satisfies, whichever program wrote to it."""

from typing import TypedDict

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from medallion_lake.errors import format_count
from medallion_lake.history import migrations
from medallion_lake.history.schema import HistorySchema
from medallion_lake.history.snapshot.explain import describe_key, display_values

_MAX_EXAMPLE_KEYS = 10


class Violation(TypedDict):
    """A broken rule, with the number of keys that break it and some examples of those keys."""

    rule: str
    keys: int
    examples: list[str]


def find_violations(history: DataFrame, schema: HistorySchema) -> list[Violation]:
    versions = history.select(
        schema.key_struct(),
        display_values(schema.key, schema).alias("shown"),
        schema.content_hash().alias("expected_hash"),
        migrations.first_null_struct(schema).isNotNull().alias("has_null_struct"),
        *("content_hash", "active_from", "active_to", "status"),
    )
    broken = F.array_compact(F.array(*(F.when(condition, rule) for rule, condition in _rules(schema).items())))
    return summarize_violations(versions.select("key", "shown", broken.alias("rules")), schema)


def summarize_violations(versions: DataFrame, schema: HistorySchema) -> list[Violation]:
    """
    Returns one violation for each broken rule.

    `versions` has the columns `key`, `shown` (the key's display values) and `rules` (the rules that the row breaks).
    """
    broken = versions.select("key", "shown", F.explode("rules").alias("rule")).distinct().localCheckpoint(eager=False)
    violations = []
    for rule, key_count in sorted(broken.groupBy("rule").count().collect()):
        first = broken.filter(F.col("rule") == rule).sort("key").limit(_MAX_EXAMPLE_KEYS).collect()
        violations.append(
            Violation(rule=rule, keys=key_count, examples=[describe_key(schema, row["shown"]) for row in first])
        )
    return violations


def describe_violation(violation: Violation) -> str:
    return f"{format_count(violation['keys'], 'key')} with {violation['rule']}: {'; '.join(violation['examples'])}"


def _rules(schema: HistorySchema) -> dict[str, Column]:
    starts, ends, status = F.col("active_from"), F.col("active_to"), F.col("status")
    by_key = Window.partitionBy("key").orderBy(starts, ends)
    earlier = by_key.rowsBetween(Window.unboundedPreceding, -1)
    is_current = status == "current"
    grain = schema.grain
    return {
        "a range that ends before it begins": ~F.coalesce(starts <= ends, F.lit(False)),
        "ranges that overlap": F.max(ends).over(earlier) >= starts,
        "several current rows": is_current & F.max(is_current).over(earlier),
        "a status that disagrees with active_to": ~status.eqNullSafe(
            F.when(ends == F.expr(grain.open_end), "current").otherwise("historical")
        ),
        "equal neighbouring versions": (F.expr(grain.shift_sql("active_from", -1)) == F.lag(ends).over(by_key))
        & (F.lag("expected_hash").over(by_key) == F.col("expected_hash"))
        & F.expr(f"(active_from > {grain.sql(schema.flags.equal_until)}) IS NOT false"),
        "a content_hash that does not match the values": ~F.col("expected_hash").eqNullSafe(F.col("content_hash"))
        & ~F.col("has_null_struct"),
        migrations.NULL_STRUCT_RULE: F.col("has_null_struct"),
    }
