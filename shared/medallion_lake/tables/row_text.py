"""
Serializes a row to a canonical text. Stored hashes and ids are computed from that text, so the format must never
change.

The text is `name,length,value` for each column that is not NULL, sorted by lower-case name and joined by commas. A name
cannot contain a comma and the length counts UTF-8 bytes, so different rows never have the same text. NULLs are left out
so that adding a column does not change the text of the rows that have no value in it.

These functions return SQL, because each step of Spark's Python API costs several JVM calls for every column.
"""

from collections.abc import Callable, Iterable
from operator import itemgetter

from pyspark.sql import types as T

from medallion_lake.tables.columns import quote_name, text_literal

_WITHOUT_TRAILING_ZEROS = "0." + "#" * 38


def row_text(fields: Iterable[T.StructField], parent: str = "", name_in_text: Callable[[str], str] = str) -> str:
    """
    Returns SQL for the text of a row. `parent` is the struct or table alias that holds the fields, and `name_in_text`
    maps a field's name to the name that the text uses.
    """
    prefix = f"{parent}." if parent else ""
    parts = ["','"]
    for name, field in sorted(((name_in_text(field.name).lower(), field) for field in fields), key=itemgetter(0)):
        text = value_text(f"{prefix}{quote_name(field.name)}", field.dataType)
        parts += [f"if({text} IS NULL, NULL, {text_literal(name)})", _length(text), text]
    return f"concat_ws({', '.join(parts)})"


def value_text(value: str, data_type: T.DataType) -> str:
    """Returns SQL for a value's text, or NULL. The text depends on no Spark setting, time zone or Java version."""
    if data_type == T.StringType():
        return value
    if isinstance(data_type, T.TimestampType):
        return f"string(unix_micros({value}))"
    if isinstance(data_type, T.DecimalType):
        return f"format_number({value}, '{_WITHOUT_TRAILING_ZEROS}')"
    if isinstance(data_type, T.BinaryType):
        return f"hex({value})"
    if isinstance(data_type, T.FloatType | T.DoubleType):
        # Hexadecimal is exact, and Java 19 changed the decimal form. Adding zero turns -0.0 into 0.0.
        text = f"format_string('%a', double({value}) + 0D)"
    elif isinstance(data_type, T.StructType):
        text = row_text(data_type, value)
    elif isinstance(data_type, T.ArrayType):
        text = f"concat_ws(',', transform({value}, item -> {_item_text('item', data_type.elementType)}))"
    elif isinstance(data_type, T.MapType):
        entry = f"{_item_text('item.key', data_type.keyType)} || ',' || {_item_text('item.value', data_type.valueType)}"
        text = f"concat_ws(',', array_sort(transform(map_entries({value}), item -> {entry})))"
    else:
        return f"string({value})"
    return f"if({value} IS NULL, NULL, {text})"


def _length(text: str) -> str:
    return f"string(octet_length({text}))"


def _item_text(item: str, data_type: T.DataType) -> str:
    text = value_text(item, data_type)
    return f"coalesce({_length(text)} || ',' || {text}, '-')"
