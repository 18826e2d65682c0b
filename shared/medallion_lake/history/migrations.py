"""
Structs of NULLs where a version has NULL. A load of an earlier release that added a struct column left them in the
versions that it closed (delta-io/delta#2248). The version's hash tells them from structs that were given so.
"""

from delta import DeltaTable
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.schema import Layout
from medallion_lake.tables.columns import column, quoted

RULE = "a struct of NULLs in place of NULL"


def first_hollow(layout: Layout) -> Column:
    """Its place among the values, or NULL. Columns are added at the end, so the version has no value from there on."""
    tracked = layout.tracked
    tests = [
        F.when(column(field.name).isNotNull() & (layout.hash_of(tracked[:place]) == F.col("content_hash")), place)
        for place, field in enumerate(tracked)
        if isinstance(field.dataType, T.StructType)
    ]
    return F.coalesce(*tests, F.lit(None).cast("int"))


def mended(layout: Layout) -> dict[str, Column]:
    """Each struct column's true value."""
    first = first_hollow(layout)
    return {
        field.name: F.when(first.isNull() | (first > place), column(field.name))
        for place, field in enumerate(layout.tracked)
        if isinstance(field.dataType, T.StructType)
    }


def mend_hollow_structs(table: DeltaTable, layout: Layout) -> None:
    values: dict[str, str | Column] = {quoted(name): value for name, value in mended(layout).items()}
    if values and not table.toDF().filter(first_hollow(layout).isNotNull()).isEmpty():
        table.update(first_hollow(layout).isNotNull(), values)
