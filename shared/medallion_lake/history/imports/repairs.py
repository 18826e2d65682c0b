"""What is often wrong in another tool's history, and the rule that settles it."""

import datetime as dt

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.grain import TIMESTAMP
from medallion_lake.history.invariants import Fault, summarize_violations
from medallion_lake.history.schema import Layout
from medallion_lake.history.snapshot.explain import display_values
from medallion_lake.tables.columns import quoted
from medallion_lake.tables.row_text import row_text

REPAIR_RULES = (
    "--repair drops a version that has no start, begins after today or ends before it begins. Any other ends at the "
    "latest where its key's next one begins, and of two that begin together, the one that lasts longer stays."
)


def apply_repairs(versions: DataFrame, schema: Layout) -> DataFrame:
    """With the `__violations` of each, and as the rule leaves it: `__dropped`, or with its right `__to`."""
    tomorrow = TIMESTAMP.sql(dt.datetime.now(dt.timezone.utc).date() + dt.timedelta(days=1))
    unusable = {
        "a version with no start": "__from IS NULL",
        "a version that ends before it begins": "__to < __from",
        "a version that begins after today": f"__from >= {tomorrow}",
    }
    # dbt on Spark marks a delete with a row that has no key. The version before it has its own end.
    is_blank = " AND ".join(["__deleted", *(f"{quoted(field.name)} IS NULL" for field in schema.key)])
    versions = versions.withColumn("__to", F.expr(f"if({is_blank}, __from, __to)"))
    rows = versions.withColumns(
        {"__key": schema.key_struct(), "__dropped": F.expr(f"({' OR '.join(unusable.values())}) IS true")}
    )
    # Its values settle a whole tie, so that the order of the rows makes no difference.
    by_start = f"ORDER BY __from, __to NULLS LAST, NOT __deleted, md5({row_text(schema.schema)})"
    following = f"lead(__from) OVER (PARTITION BY __key, __dropped {by_start})"
    has_several_open = "__to IS NULL AND count_if(__to IS NULL) OVER (PARTITION BY __key, __dropped) > 1"
    rows = rows.withColumns({"__next": F.expr(following), "__several_open": F.expr(has_several_open)})
    conditions = unusable | {
        "several open versions": "NOT __dropped AND __several_open",
        "versions that overlap": "NOT (__dropped OR __several_open OR __next IS NULL) AND (__to > __next) IS NOT false",
        "a version that ends after today": f"NOT __dropped AND __to >= {tomorrow}",
    }
    rows = rows.withColumn(
        "__violations",
        F.array_compact(F.array(*(F.when(F.expr(condition), rule) for rule, condition in conditions.items()))),
    )
    ended = F.least(F.expr(f"if(__to >= {tomorrow}, NULL, __to)"), "__next")
    return rows.withColumn("__to", ended).drop("__next", "__several_open")


def collect_violations(rows: DataFrame, schema: Layout) -> list[Fault]:
    shown = display_values(schema.key, schema).alias("shown")
    return summarize_violations(
        rows.select(F.col("__key").alias("key"), shown, F.col("__violations").alias("rules")), schema
    )
