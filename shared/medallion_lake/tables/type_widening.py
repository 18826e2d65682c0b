"""Decides when a column's type can be widened without losing any value."""

from collections.abc import Callable

from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.tables.columns import as_nullable

_DIGITS: dict[type, int] = {T.ByteType: 3, T.ShortType: 5, T.IntegerType: 10, T.LongType: 19}

ChooseType = Callable[[T.DataType, T.DataType], T.DataType | None]


def _wider_simple_type(stored: T.DataType, incoming: T.DataType) -> T.DataType | None:
    if _holds(stored, incoming):
        return stored
    return incoming if _holds(incoming, stored) else None


def wider_type(
    stored: T.DataType, incoming: T.DataType, choose_simple: ChooseType = _wider_simple_type
) -> T.DataType | None:
    """
    Returns a type that holds the values of both types, or None. For two simple types, `choose_simple` picks the type.
    For two structs, the result has the fields of both.
    """
    if isinstance(stored, T.StructType) and isinstance(incoming, T.StructType):
        fields = {field.name.lower(): field for field in stored}
        for field in incoming:
            existing = fields.get(field.name.lower(), T.StructField(field.name, as_nullable(field.dataType)))
            if not (data_type := wider_type(existing.dataType, field.dataType, choose_simple)):
                return None
            fields[field.name.lower()] = T.StructField(existing.name, data_type, existing.nullable, existing.metadata)
        return T.StructType(list(fields.values()))
    if isinstance(stored, T.ArrayType) and isinstance(incoming, T.ArrayType):
        item = wider_type(stored.elementType, incoming.elementType, choose_simple)
        return item and T.ArrayType(item, stored.containsNull)
    if isinstance(stored, T.MapType) and isinstance(incoming, T.MapType):
        key = wider_type(stored.keyType, incoming.keyType, choose_simple)
        value = wider_type(stored.valueType, incoming.valueType, choose_simple)
        return key and value and T.MapType(key, value, stored.valueContainsNull)
    return choose_simple(stored, incoming)


def merge_schemas(known: T.StructType, incoming: T.StructType) -> T.StructType:
    """Returns a schema that holds the rows of both schemas. Raises if a column's types are incompatible."""
    fields = {field.name.lower(): field for field in known}
    for field in incoming:
        existing = fields.get(field.name.lower(), field)
        if not (data_type := wider_type(as_nullable(existing.dataType), field.dataType)):
            raise incompatible_type_error(field.name, existing.dataType, field.dataType)
        fields[field.name.lower()] = T.StructField(existing.name, data_type, metadata=existing.metadata)
    return T.StructType(list(fields.values()))


def _holds(wide: T.DataType, narrow: T.DataType) -> bool:
    if isinstance(wide, T.DecimalType) and (digits := _digits(narrow)):
        return digits[0] <= wide.precision - wide.scale and digits[1] <= wide.scale
    if integer_digits := _DIGITS.get(type(narrow)):
        return integer_digits <= {**_DIGITS, T.DoubleType: 15}.get(type(wide), 0)
    return narrow in (wide, T.NullType()) or (narrow, wide) == (T.FloatType(), T.DoubleType())


def _digits(data_type: T.DataType) -> tuple[int, int] | None:
    """Returns the digits before and after the decimal point for an integer or decimal type, and otherwise None."""
    if isinstance(data_type, T.DecimalType):
        return data_type.precision - data_type.scale, data_type.scale
    return (_DIGITS[type(data_type)], 0) if type(data_type) in _DIGITS else None


def describe_widening(name: str, stored: T.DataType, wide: T.DataType) -> str:
    return f"widened {name} from {stored.simpleString()} to {wide.simpleString()}"


def incompatible_type_error(name: str, stored: T.DataType, incoming: T.DataType) -> LakeError:
    fix = "Cast it back, or give it a new name."
    if (old := _digits(stored)) and (new := _digits(incoming)):
        whole, scale = map(max, old, new)
        if whole + scale <= 38:
            fix = f"Make it decimal({whole + scale},{scale}), which holds both."
    return LakeError(
        f'The column "{name}" is now {incoming.simpleString()}, which cannot be stored in the '
        f"table's {stored.simpleString()} and cannot hold all values of that type either. {fix}"
    )
