"""Which types hold all the values of which others."""

from collections.abc import Callable

from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.tables.columns import nullable

_DIGITS: dict[type, int] = {T.ByteType: 3, T.ShortType: 5, T.IntegerType: 10, T.LongType: 19}

Choice = Callable[[T.DataType, T.DataType], T.DataType | None]


def _either(stored: T.DataType, given: T.DataType) -> T.DataType | None:
    return stored if _holds(stored, given) else given if _holds(given, stored) else None


def wider(stored: T.DataType, given: T.DataType, of_simple: Choice = _either) -> T.DataType | None:
    """The type for the values of both, if there is one: of two simple types one, and of two structs all fields."""
    if isinstance(stored, T.StructType) and isinstance(given, T.StructType):
        fields = {field.name.lower(): field for field in stored}
        for field in given:
            kept = fields.get(field.name.lower(), T.StructField(field.name, nullable(field.dataType)))
            if not (kind := wider(kept.dataType, field.dataType, of_simple)):
                return None
            fields[field.name.lower()] = T.StructField(kept.name, kind, kept.nullable, kept.metadata)
        return T.StructType(list(fields.values()))
    if isinstance(stored, T.ArrayType) and isinstance(given, T.ArrayType):
        item = wider(stored.elementType, given.elementType, of_simple)
        return item and T.ArrayType(item, stored.containsNull)
    if isinstance(stored, T.MapType) and isinstance(given, T.MapType):
        key, value = (
            wider(stored.keyType, given.keyType, of_simple),
            wider(stored.valueType, given.valueType, of_simple),
        )
        return key and value and T.MapType(key, value, stored.valueContainsNull)
    return of_simple(stored, given)


def joined_columns(known: T.StructType, given: T.StructType) -> T.StructType:
    """The columns that hold the rows of both."""
    fields = {field.name.lower(): field for field in known}
    for field in given:
        kept = fields.get(field.name.lower(), field)
        if not (kind := wider(nullable(kept.dataType), field.dataType)):
            raise cannot_store(field.name, kept.dataType, field.dataType)
        fields[field.name.lower()] = T.StructField(kept.name, kind, metadata=kept.metadata)
    return T.StructType(list(fields.values()))


def _holds(wide: T.DataType, narrow: T.DataType) -> bool:
    if isinstance(wide, T.DecimalType) and (size := _size(narrow)):
        return size[0] <= wide.precision - wide.scale and size[1] <= wide.scale
    if digits := _DIGITS.get(type(narrow)):
        return digits <= {**_DIGITS, T.DoubleType: 15}.get(type(wide), 0)
    return narrow in (wide, T.NullType()) or (narrow, wide) == (T.FloatType(), T.DoubleType())


def _size(kind: T.DataType) -> tuple[int, int] | None:
    """An exact number's digits before and after the point."""
    if isinstance(kind, T.DecimalType):
        return kind.precision - kind.scale, kind.scale
    return (_DIGITS[type(kind)], 0) if type(kind) in _DIGITS else None


def widened_words(name: str, stored: T.DataType, wide: T.DataType) -> str:
    return f"widened {name} from {stored.simpleString()} to {wide.simpleString()}"


def cannot_store(name: str, stored: T.DataType, given: T.DataType) -> LakeError:
    fix = "Cast it back, or give it a new name."
    if (old := _size(stored)) and (new := _size(given)):
        whole, scale = map(max, old, new)
        fix = f"Make it decimal({whole + scale},{scale}), which holds both." if whole + scale <= 38 else fix
    return LakeError(
        f'The column "{name}" is now {given.simpleString()}, which cannot be stored in the '
        f"table's {stored.simpleString()}, nor hold all of its values. {fix}"
    )
