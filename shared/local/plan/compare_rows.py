"""Compares the columns and rows of a table without history with what the current code would write."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from local.plan.result import ColumnPlan, RowCountsPlan, TablePlan
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.pii import is_tagged_pii
from medallion_lake.tables.row_text import row_text
from runtime.checks.expectations import masked_json
from runtime.spec import JobSpec

_MAX_EXAMPLES = 5
_MAX_EXAMPLE_CHARACTERS = 300
# This column differs in every load of bronze.
_RUN_COLUMN = "meta_run_id"


def compare_columns(old: Sequence[T.StructField], new: Sequence[T.StructField]) -> list[ColumnPlan]:
    """Returns the columns that are added, removed or retyped."""
    old_types, new_types = (
        {field.name.lower(): field.dataType.simpleString() for field in side} for side in (old, new)
    )
    names = {field.name.lower(): field.name for field in (*old, *new)}
    columns = []
    for key, name in names.items():
        old_type, new_type = old_types.get(key), new_types.get(key)
        if not old_type:
            columns.append(ColumnPlan(name=name, change="added", old_type=None, new_type=new_type))
        elif old_type != new_type:
            columns.append(
                ColumnPlan(name=name, change="retyped" if new_type else "removed", old_type=old_type, new_type=new_type)
            )
    return columns


def columns_to_mask(spec: JobSpec, stored: Sequence[T.StructField], columns: list[ColumnPlan]) -> list[str]:
    """
    Besides pii_columns, these are the stored columns that are tagged as personal data. If there is any such data, the
    added columns are masked too, because new code may have copied it there before anyone has updated pii_columns.
    """
    masked = [*spec["masked_columns"], *(field.name.lower() for field in stored if is_tagged_pii(field))]
    added = [column["name"].lower() for column in columns if column["change"] == "added"]
    return [*masked, *added] if masked else []


def describe_new_table(name: str, rows: DataFrame) -> TablePlan:
    total = rows.count()
    counts = RowCountsPlan(before=0, after=total, added=total, removed=0)
    return TablePlan(
        name=name, is_changed=True, columns=compare_columns([], rows.schema.fields), rows=counts, examples=[]
    )


def compare_rows(name: str, stored: DataFrame, rows: DataFrame, spec: JobSpec) -> TablePlan:
    """A row whose values change counts as one removed row and one added row, because the table has no key."""
    columns = compare_columns(stored.schema.fields, rows.schema.fields)
    masked = columns_to_mask(spec, stored.schema.fields, columns)

    def summarize(frame: DataFrame, copies: int) -> DataFrame:
        frame = frame.drop(_RUN_COLUMN)
        line = masked_json(frame, masked).substr(1, _MAX_EXAMPLE_CHARACTERS)
        return frame.select(
            F.md5(F.expr(row_text(frame.schema))).alias("id"), line.alias("line"), F.lit(copies).alias("n")
        )

    by_row = summarize(stored, -1).union(summarize(rows, 1)).groupBy("id")
    counted = pinned_on_disk(
        by_row.agg(
            F.first("line").alias("line"), F.sum("n").alias("surplus"), F.count_if(F.col("n") > 0).alias("after")
        )
    )
    sums = ("after", "greatest(surplus, 0)", "greatest(-surplus, 0)")
    after, added, removed = counted.selectExpr(*(f"coalesce(sum({sql}), 0)" for sql in sums)).collect()[0]
    examples = [
        f"{sign} {row.line}"
        for sign, condition, count in (("-", "surplus < 0", removed), ("+", "surplus > 0", added))
        if count
        for row in counted.filter(condition).sort("line").take(_MAX_EXAMPLES)
    ]
    counts = RowCountsPlan(before=after - added + removed, after=after, added=added, removed=removed)
    return TablePlan(
        name=name, is_changed=bool(columns or added or removed), columns=columns, rows=counts, examples=examples
    )
