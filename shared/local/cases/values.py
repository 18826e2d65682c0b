"""
A case's values. Each simple one is one text for its type, so that `3.5` equals `3.50`, and passes to and from Spark in
no time zone. Nothing is guessed or rounded to fit: a case is to say exactly what it means.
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

from medallion_lake.tables.columns import nullable

Row = dict[str, Any]
"""By name in lower case."""

_BITS: dict[type, int] = {T.ByteType: 8, T.ShortType: 16, T.IntegerType: 32, T.LongType: 64}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?|nan|inf(inity)?)", re.I | re.A)
_COMPARED_DIGITS = 14
"""Of a double, whose last ones depend on the order of a sum."""


def normal(value: Any, kind: T.DataType, to_compare: bool = False) -> Any:
    """From a cell's text or a JSON value. ValueError if it does not fit."""
    is_text = isinstance(kind, T.StringType | T.BinaryType)
    if value is None or (value == "" and not is_text):
        return None
    if not isinstance(kind, T.StructType | T.ArrayType | T.MapType):
        text = as_text(value)
        return text if is_text else _simple(text.strip(), kind, to_compare)
    value = json.loads(value, parse_float=Decimal) if isinstance(value, str) else value
    if isinstance(kind, T.ArrayType) and isinstance(value, list):
        return [normal(each, kind.elementType, to_compare) for each in value]
    if isinstance(kind, T.MapType) and isinstance(value, dict):
        return {normal(k, kind.keyType): normal(value[k], kind.valueType, to_compare) for k in sorted(value)}
    if isinstance(kind, T.StructType) and isinstance(value, dict):
        given = {name.lower(): each for name, each in value.items()}
        if given.keys() <= set(map(str.lower, kind.names)):
            return {it.name: normal(given.get(it.name.lower()), it.dataType, to_compare) for it in kind}
    raise ValueError


def _simple(text: str, kind: T.DataType, to_compare: bool) -> str:
    if isinstance(kind, T.DateType):
        return dt.date.fromisoformat(text).isoformat()
    if isinstance(kind, T.TimestampType | T.TimestampNTZType):
        time = dt.datetime.fromisoformat(text)
        return str(time.astimezone(dt.UTC).replace(tzinfo=None) if time.tzinfo else time)
    if isinstance(kind, T.BooleanType) and text.lower() in ("true", "false"):
        return text.lower()
    if not (isinstance(kind, T.NumericType) and _NUMBER.fullmatch(text)):
        raise ValueError
    if isinstance(kind, T.FloatType):
        return str(np.float32(text) + np.float32(0))
    if isinstance(kind, T.DoubleType):
        return repr(float(f"{float(text):.{_COMPARED_DIGITS}g}") + 0.0 if to_compare else float(text))
    digits, scale = (kind.precision, kind.scale) if isinstance(kind, T.DecimalType) else (19, 0)
    try:
        exact = Context(digits, traps=[Inexact, InvalidOperation])
        number = exact.plus(exact.quantize(Decimal(text), Decimal(1).scaleb(-scale)))
    except ArithmeticError:
        raise ValueError from None
    limit = 2 ** (_BITS.get(type(kind), 256) - 1)
    if number.is_nan() or not -limit <= number < limit:
        raise ValueError
    return f"{number:f}"


def as_text(value: Any) -> str:
    return str(value) if isinstance(value, str | Decimal) else json.dumps(value, ensure_ascii=False, default=float)


def frame_of(spark: SparkSession, rows: list[Row], schema: T.StructType) -> DataFrame:
    """Of values that are normal. `createDataFrame` would start a Python process for each query."""
    listed = json.dumps([{name: row.get(name.lower()) for name in schema.names} for row in rows])
    parsed = F.from_json(F.lit(listed), T.ArrayType(_of_texts(schema)))
    return spark.range(0, 1, 1, 1).select(F.inline(parsed.cast(T.ArrayType(nullable(schema)))))


def rows_of(frame: DataFrame, *more: Column) -> list[tuple[Any, ...]]:
    """Each row, with any further values of it."""
    texts = F.to_json(F.struct("*").cast(_of_texts(frame.schema)))
    return [
        ({name.lower(): value for name, value in json.loads(text).items()}, *rest)
        for text, *rest in frame.select(texts, *more).collect()
    ]


def _of_texts(kind: T.DataType) -> T.DataType:
    return nullable(kind, lambda _: T.StringType())
