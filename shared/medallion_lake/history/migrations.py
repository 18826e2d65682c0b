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


def first_null_struct(schema: Layout) -> Column:
    """Its place among the values, or NULL. Columns are added at the end, so the version has no value from there on."""
    tracked = schema.tracked
    candidates = [
        F.when(column(field.name).isNotNull() & (schema.hash_of(tracked[:index]) == F.col("content_hash")), index)
        for index, field in enumerate(tracked)
        if isinstance(field.dataType, T.StructType)
    ]
    return F.coalesce(*candidates, F.lit(None).cast("int"))


def repaired_struct_columns(schema: Layout) -> dict[str, Column]:
    """Each struct column's true value."""
    first = first_null_struct(schema)
    return {
        field.name: F.when(first.isNull() | (first > index), column(field.name))
        for index, field in enumerate(schema.tracked)
        if isinstance(field.dataType, T.StructType)
    }


def mend_hollow_structs(table: DeltaTable, schema: Layout) -> None:
    values: dict[str, str | Column] = {quoted(name): value for name, value in repaired_struct_columns(schema).items()}
    if values and not table.toDF().filter(first_null_struct(schema).isNotNull()).isEmpty():
        table.update(first_null_struct(schema).isNotNull(), values)
