"""
Structs of NULLs where a version has NULL. A load of an earlier release that added a struct column left them in the
versions that it closed (delta-io/delta#2248). The version's hash tells them from structs that were given so.
"""

from delta import DeltaTable
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.tables.columns import column, quoted
from medallion_lake.tables.row_text import row_text
from medallion_lake.temporal.schema import Layout

RULE = "a struct of NULLs in place of NULL"


def first_hollow(layout: Layout) -> Column:
    """Its place among the values, or NULL. Columns are added at the end, so the version has no value from there on."""
    tests = [
        F.when(
            column(field.name).isNotNull() & (F.expr(f"md5({row_text(layout.values[:place])}) = content_hash")), place
        )
        for place, field in enumerate(layout.values)
        if isinstance(field.dataType, T.StructType)
    ]
    return F.coalesce(*tests, F.lit(None).cast("int"))


def mend_hollow_structs(table: DeltaTable, layout: Layout) -> None:
    first = first_hollow(layout)
    emptied: dict[str, str | Column] = {
        quoted(field.name): F.when(first > place, column(field.name))
        for place, field in enumerate(layout.values)
        if isinstance(field.dataType, T.StructType)
    }
    if emptied and not table.toDF().filter(first.isNotNull()).isEmpty():
        table.update(first.isNotNull(), emptied)
