"""Detects and repairs the problems that are common in another tool's history."""

import datetime as dt

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.grain import TIMESTAMP
from medallion_lake.history.invariants import Violation, summarize_violations
from medallion_lake.history.schema import HistorySchema
from medallion_lake.history.snapshot.explain import display_values
from medallion_lake.tables.columns import quote_name
from medallion_lake.tables.row_text import row_text

REPAIR_RULES = (
    "--repair drops a version that has no start, begins after today, or ends before it begins. It ends every other "
    "version no later than the start of the key's next version. If two versions begin at the same moment, it keeps "
    "the longer version."
)


def apply_repairs(versions: DataFrame, schema: HistorySchema) -> DataFrame:
    """Returns the versions with `__to` corrected, a `__dropped` flag, and the rules they broke in `__violations`."""
    tomorrow = TIMESTAMP.sql(dt.datetime.now(dt.timezone.utc).date() + dt.timedelta(days=1))
    unusable = {
        "a version with no start": "__from IS NULL",
        "a version that ends before it begins": "__to < __from",
        "a version that begins after today": f"__from >= {tomorrow}",
    }
    # dbt on Spark records a delete as a row that has no key. The previous version already has its own end.
    is_blank = " AND ".join(["__deleted", *(f"{quote_name(field.name)} IS NULL" for field in schema.key)])
    versions = versions.withColumn("__to", F.expr(f"if({is_blank}, __from, __to)"))
    rows = versions.withColumns(
        {"__key": schema.key_struct(), "__dropped": F.expr(f"({' OR '.join(unusable.values())}) IS true")}
    )
    # A hash of the values breaks any remaining tie, so that the order of the rows does not matter.
    by_start = f"ORDER BY __from, __to NULLS LAST, NOT __deleted, md5({row_text(schema.struct_type)})"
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


def collect_violations(rows: DataFrame, schema: HistorySchema) -> list[Violation]:
    shown = display_values(schema.key, schema).alias("shown")
    return summarize_violations(
        rows.select(F.col("__key").alias("key"), shown, F.col("__violations").alias("rules")), schema
    )
