"""
Finds and repairs versions that have a struct of NULLs where the value should be NULL.

When a load by an earlier release added a struct column, Delta wrote such structs into the versions that the load closed
(delta-io/delta#2248). A version's `content_hash` distinguishes them from structs of NULLs that the source really sent.
"""

from delta import DeltaTable
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.schema import HistorySchema
from medallion_lake.tables.columns import column, quote_name

NULL_STRUCT_RULE = "a struct of NULLs in place of NULL"


def first_null_struct(schema: HistorySchema) -> Column:
    """
    Returns the index, among the tracked columns, of a version's first wrong struct, or NULL if there is none.

    New columns are added at the end of the schema, so the version has no real value from that index on.
    """
    tracked = schema.tracked
    candidates = [
        F.when(column(field.name).isNotNull() & (schema.hash_of(tracked[:index]) == F.col("content_hash")), index)
        for index, field in enumerate(tracked)
        if isinstance(field.dataType, T.StructType)
    ]
    return F.coalesce(*candidates, F.lit(None).cast("int"))


def repaired_struct_columns(schema: HistorySchema) -> dict[str, Column]:
    """Returns the correct value of each struct column."""
    first = first_null_struct(schema)
    return {
        field.name: F.when(first.isNull() | (first > index), column(field.name))
        for index, field in enumerate(schema.tracked)
        if isinstance(field.dataType, T.StructType)
    }


def repair_null_structs(table: DeltaTable, schema: HistorySchema) -> None:
    values: dict[str, str | Column] = {
        quote_name(name): value for name, value in repaired_struct_columns(schema).items()
    }
    if values and not table.toDF().filter(first_null_struct(schema).isNotNull()).isEmpty():
        table.update(first_null_struct(schema).isNotNull(), values)
