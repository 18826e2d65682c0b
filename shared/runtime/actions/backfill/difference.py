"""How a rebuilt history differs from the one before it."""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.history.renames import Renames
from medallion_lake.history.schema import AUDIT_COLUMNS
from medallion_lake.tables.pii import masked
from medallion_lake.tables.row_text import row_text
from runtime.result import Rebuilt
from runtime.spec import HistorySpec

_EXAMPLES = 5


def difference(
    spark: SparkSession, path: str, version: int, write: HistorySpec, masked_columns: list[str]
) -> tuple[Rebuilt, list[str]]:
    """Of that version of the table from the one before. A version is the same if its dates and tracked values are."""
    renames = Renames(write["renamed_columns"])
    left_out = {*AUDIT_COLUMNS, *(renames.last(name).lower() for name in write["untracked_columns"])}

    def versions(number: int, side: int) -> DataFrame:
        rows = spark.read.format("delta").option("versionAsOf", max(number, 0)).load(path)
        # A source's column may have been renamed because it had an audit column's name.
        new_names = renames.of(name for name in rows.columns if name not in AUDIT_COLUMNS)
        rows = rows.toDF(*(new_names.get(name, name) for name in rows.columns))
        fields = [field for field in rows.schema if field.name.lower() not in left_out]
        values = F.to_json(F.struct(*(masked(field.name, masked_columns) for field in fields)))
        shown = F.concat("active_from", F.lit(" to "), "active_to", F.lit(" "), values).substr(1, 200)
        identity = F.md5(F.concat("active_from", "active_to", F.expr(row_text(fields))))
        return rows.filter(F.lit(number >= 0)).select(
            identity.alias("id"), shown.alias("shown"), F.lit(side).alias("side")
        )

    both = versions(version - 1, -1).union(versions(version, 1)).groupBy("id")
    sides = both.agg(F.sum("side").alias("side"), F.first("shown").alias("shown")).localCheckpoint(eager=False)
    counts = dict(map(tuple, sides.groupBy(F.signum("side").cast("int")).count().collect()))
    examples = [
        f"{sign} {row.shown}"
        for side, sign in ((-1, "-"), (1, "+"))
        if counts.get(side)
        for row in sides.filter(F.signum("side") == side).sort("shown").limit(_EXAMPLES).collect()
    ]
    return Rebuilt(kept=counts.get(0, 0), removed=counts.get(-1, 0), added=counts.get(1, 0)), examples
