"""
Casts values that a database wrote as text to their types, in Spark SQL.

A value that its type cannot hold exactly becomes NULL, and its text goes to `_rescued_data`. Binary values are in
Base64, and an array is a JSON list of strings.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.tables.columns import quote_name, text_literal
from runtime.files.headers import unlisted_column

ANY_DECIMAL = "decimal(38,18)"
"""The type for a number that has no declared precision, or a precision that Spark does not support."""

# Spark's casts ignore text after a date, such as BC, and round away extra precision, so the text must match in full.
_DATE = r"(?!0000)\d{4}-\d\d-\d\d"
_FULL_PATTERNS = {"date": _DATE, "timestamp": rf"{_DATE}([ T]\d\d:\d\d(:\d\d(\.\d{{1,6}}0*)?)? ?(Z|UTC|[+-][\d:]+)?)?"}
# Java and Python write a small decimal in this form, such as 0E-9. A double can distinguish any two numbers of up to 15
# digits.
_SCIENTIFIC = r"^[+-]?\d(\.\d{1,14})?[Ee][+-]?\d\d?$"


class CastColumn(NamedTuple):
    name: str
    type: str
    value: str
    """A SQL expression. If `is_text` is false, the value is known to fit the type and is cast without checks."""
    is_text: bool = True
    rewritten: str | None = None
    """A SQL expression for the text in the notation that this module expects, if `value` uses another notation."""


def decimal_type(digits: int, scale: int) -> str:
    return f"decimal({digits},{scale})" if 0 <= scale <= digits <= 38 and digits else ANY_DECIMAL


def target_column_names(source_names: Sequence[str], configured: dict[str, str], fix: str) -> list[str]:
    """Returns a unique column name for each source name. `configured` holds the names that column_schema sets."""
    names = [
        configured.get(source_name) or unlisted_column(source_name, index, "", [])["name"]
        for index, source_name in enumerate(source_names, 1)
    ]
    for index, name in enumerate(names):
        if (first := [other.lower() for other in names].index(name.lower())) < index:
            raise LakeError(
                f'The columns "{source_names[first]}" and "{source_names[index]}" would both be named {name}. {fix}'
            )
    return names


def select_cast_columns(rows: DataFrame, columns: Sequence[CastColumn], *others: Column | str) -> DataFrame:
    """Selects the columns cast to their types, then `_rescued_data`, then `others`."""
    values = [
        exact_cast_sql(column.rewritten or column.value, column.type)
        if column.is_text
        else f"CAST({column.value} AS {column.type})"
        for column in columns
    ]
    with_casts = rows.selectExpr("*", *(f"{value} AS __{index}" for index, value in enumerate(values)))
    failed_texts = [
        F.expr(f"if(__{index} IS NULL, {column.value}, NULL) AS {quote_name(column.name)}")
        for index, column in enumerate(columns)
        if column.is_text and column.type != "string"
    ]
    named = (F.col(f"__{index}").alias(column.name) for index, column in enumerate(columns))
    return with_casts.select(*named, rescued_data_column(failed_texts), *others)


def rescued_data_column(texts: Sequence[Column]) -> Column:
    """Returns `_rescued_data`, which is a JSON object of the non-null `texts`, or NULL if they are all null."""
    rescued = F.when(F.coalesce(*texts).isNotNull(), F.to_json(F.struct(*texts))) if texts else F.lit(None)
    return rescued.cast("string").alias("_rescued_data")


def exact_cast_sql(text: str, sql_type: str) -> str:
    """Returns a SQL expression that casts `text`, and is NULL if the type cannot hold the value exactly."""
    if sql_type == "string":
        return text
    if sql_type == "binary":
        return f"try_to_binary({text}, 'base64')"
    if sql_type.startswith("array<"):
        items = f"from_json({text}, 'array<string>')"
        item = exact_cast_sql("item", sql_type[6:-1])
        fits = f"NOT startswith({text}, '[[') AND forall({items}, item -> item IS NULL OR {item} IS NOT NULL)"
        return f"if({fits}, transform({items}, item -> {item}), NULL)"
    scale = re.fullmatch(r"decimal\(\d+,(\d+)\)", sql_type)
    pattern = rf"[+-]?\d*(\.\d{{0,{scale[1]}}}0*)?" if scale else _FULL_PATTERNS.get(sql_type)
    cast = f"try_cast({text} AS {sql_type})"
    fits = f"{text} RLIKE {text_literal(f'^{pattern}$')}"
    if scale:
        fits += f" OR {text} RLIKE {text_literal(_SCIENTIFIC)} AND {cast} = try_cast({text} AS double)"
    return f"if({fits}, {cast}, NULL)" if pattern else cast
