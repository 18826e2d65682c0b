"""
Normalizes the values in a test case, and passes them to and from Spark.

Each scalar becomes one canonical string for its type, so `3.5` equals `3.50` and no time zone is ever applied. Values
are never guessed or rounded to fit, because a case must state exactly what it means.
"""

import datetime as dt
import json
import re
from decimal import Context, Decimal, Inexact, InvalidOperation
from typing import Any

import numpy as np
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.tables.columns import as_nullable

CaseRow = dict[str, Any]
"""A row's values, keyed by lower-case column name."""

_BITS: dict[type, int] = {T.ByteType: 8, T.ShortType: 16, T.IntegerType: 32, T.LongType: 64}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?|nan|inf(inity)?)", re.I | re.A)
_COMPARED_DIGITS = 14
"""The number of significant digits to compare in a double. The later digits depend on the order of summation."""


def normalize(value: Any, data_type: T.DataType, to_compare: bool = False) -> Any:
    """Returns the canonical form of a CSV cell or a JSON value. Raises ValueError if it does not fit the type."""
    is_text = isinstance(data_type, T.StringType | T.BinaryType)
    if value is None or (value == "" and not is_text):
        return None
    if not isinstance(data_type, T.StructType | T.ArrayType | T.MapType):
        text = value_text(value)
        return text if is_text else _normalize_scalar(text.strip(), data_type, to_compare)
    value = json.loads(value, parse_float=Decimal) if isinstance(value, str) else value
    if isinstance(data_type, T.ArrayType) and isinstance(value, list):
        return [normalize(element, data_type.elementType, to_compare) for element in value]
    if isinstance(data_type, T.MapType) and isinstance(value, dict):
        return {
            normalize(key, data_type.keyType): normalize(value[key], data_type.valueType, to_compare)
            for key in sorted(value)
        }
    if isinstance(data_type, T.StructType) and isinstance(value, dict):
        fields = {name.lower(): field_value for name, field_value in value.items()}
        if fields.keys() <= set(map(str.lower, data_type.names)):
            return {
                field.name: normalize(fields.get(field.name.lower()), field.dataType, to_compare) for field in data_type
            }
    raise ValueError


def _normalize_scalar(text: str, data_type: T.DataType, to_compare: bool) -> str:
    if isinstance(data_type, T.DateType):
        return dt.date.fromisoformat(text).isoformat()
    if isinstance(data_type, T.TimestampType | T.TimestampNTZType):
        time = dt.datetime.fromisoformat(text)
        return str(time.astimezone(dt.UTC).replace(tzinfo=None) if time.tzinfo else time)
    if isinstance(data_type, T.BooleanType) and text.lower() in ("true", "false"):
        return text.lower()
    if not (isinstance(data_type, T.NumericType) and _NUMBER.fullmatch(text)):
        raise ValueError
    if isinstance(data_type, T.FloatType):
        return str(np.float32(text) + np.float32(0))
    if isinstance(data_type, T.DoubleType):
        if to_compare:
            # Adding zero turns -0.0 into 0.0.
            return repr(float(f"{float(text):.{_COMPARED_DIGITS}g}") + 0.0)
        return repr(float(text))
    digits, scale = (data_type.precision, data_type.scale) if isinstance(data_type, T.DecimalType) else (19, 0)
    try:
        exact = Context(digits, traps=[Inexact, InvalidOperation])
        number = exact.plus(exact.quantize(Decimal(text), Decimal(1).scaleb(-scale)))
    except ArithmeticError:
        raise ValueError from None
    limit = 2 ** (_BITS.get(type(data_type), 256) - 1)
    if number.is_nan() or not -limit <= number < limit:
        raise ValueError
    return f"{number:f}"


def value_text(value: Any) -> str:
    return str(value) if isinstance(value, str | Decimal) else json.dumps(value, ensure_ascii=False, default=float)


def rows_to_dataframe(spark: SparkSession, rows: list[CaseRow], schema: T.StructType) -> DataFrame:
    """Builds a DataFrame from normalized rows. `createDataFrame` would start a Python process for each query."""
    rows_json = json.dumps([{name: row.get(name.lower()) for name in schema.names} for row in rows])
    parsed = F.from_json(F.lit(rows_json), T.ArrayType(_with_string_leaves(schema)))
    return spark.range(0, 1, 1, 1).select(F.inline(parsed.cast(T.ArrayType(as_nullable(schema)))))


def collect_rows(frame: DataFrame, *extra_columns: Column) -> list[tuple[Any, ...]]:
    """Collects one tuple for each row: the row as strings, followed by the values of `extra_columns`."""
    texts = F.to_json(F.struct("*").cast(_with_string_leaves(frame.schema)))
    return [
        ({name.lower(): value for name, value in json.loads(text).items()}, *rest)
        for text, *rest in frame.select(texts, *extra_columns).collect()
    ]


def _with_string_leaves(data_type: T.DataType) -> T.DataType:
    return as_nullable(data_type, lambda _: T.StringType())
