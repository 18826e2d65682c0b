"""
Translates CAST and TRY_CAST.

DuckDB parses more strings than Athena does, rounds halves to even, and formats values differently.
"""

from sqlglot import exp

from local.query.arithmetic import DECIMAL, FLOATS
from local.query.template import duckdb_sql, fail_if, fill, has_type

Type = exp.DataType.Type

_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_DAY = r"[+-]?\d+-\d\d?-\d\d?"
_TIME = r"( \d\d?:\d\d?(:\d\d?(\.\d+)?)?)?"
_CASTABLE_STRINGS = {
    **dict.fromkeys((Type.TINYINT, Type.SMALLINT, Type.INT, Type.BIGINT), (r"[+-]?\d+", "a whole number, such as 12")),
    **dict.fromkeys((Type.DOUBLE, Type.FLOAT), (rf"\s*({_NUMBER}|NaN|[+-]?Infinity)\s*", "a number, such as 1.5")),
    Type.DECIMAL: (_NUMBER, "a number, such as 1.5"),
    Type.BOOLEAN: ("(?i)true|false|t|f|1|0", "true or false"),
    Type.DATE: (rf"\s*{_DAY}\s*", "a date, such as 2026-01-31"),
    Type.TIMESTAMP: (rf"{_DAY}{_TIME}\s*([+-][\d:]+|Z|[A-Za-z]{{2}}.*)?", "a time, such as 2026-01-31 12:00:00"),
}
"""For each type, the pattern of the strings that Athena can cast to it, and a description for error messages."""


def text_sql(value: str, digits: int = 3) -> str:
    """Returns SQL that formats a value as Athena does. `digits` is the number of fractional digits in a timestamp."""
    text = f"({value}::VARCHAR)"
    # Like Java, DuckDB prints the fewest digits that identify the number. Only the notation differs.
    figures = rf"trim(regexp_replace({text}, 'e.*|[-.]', '', 'g'), '0')"
    scientific = f"printf('%.' || (greatest(length({figures}), 1) - 1) || 'e', TRY_CAST({value} AS DOUBLE))"
    power = f"split_part({scientific}, 'e', 2)"
    double = f"""CASE ltrim({text}, '-') WHEN 'nan' THEN 'NaN' WHEN 'inf' THEN replace({text}, 'inf', 'Infinity')
        WHEN '0.0' THEN replace({text}, '.', 'E') ELSE regexp_extract({text}, '^-?') || {figures}[1] || '.'
        || coalesce(nullif({figures}[2:], ''), '0') || 'E' || {power}::INTEGER END"""
    time = f"left(strftime(TRY_CAST({value} AS TIMESTAMP), '%Y-%m-%d %H:%M:%S.%f'), {20 + digits if digits else 19})"
    scalar = f"""if({text}[1] = '"', json_extract_string({text}, '$'), nullif({text}, 'null'))"""
    return rf"""CASE WHEN {has_type(value, *FLOATS)} THEN {double}
        WHEN {has_type(value, DECIMAL)} THEN regexp_replace({text}, '^(-?)\.', '\10.')
        WHEN {has_type(value, "TIMESTAMP(_.*)?")} THEN {time}
        WHEN {has_type(value, "TIMESTAMP WITH TIME ZONE")} THEN {time} || ' UTC'
        WHEN {has_type(value, "JSON")} THEN {scalar} ELSE {text} END"""


def cast(node: exp.Cast) -> exp.Expr | None:
    value, to = node.this, node.to
    safe = isinstance(node, exp.TryCast)
    if to.is_type(Type.DECIMAL) and not to.expressions:
        to = exp.DataType.build("DECIMAL(38, 0)")
    template = _cast_template("$1", to, value.meta.get("digits", 3))
    if not template:
        return None
    # TRY cannot contain an aggregate or a subquery. Inside a lambda, TRY sees only their result.
    result = fill(f"list_transform([0], lambda _x: TRY({template}))[1]" if safe else template, value)
    if to.is_type(Type.TIMESTAMP, Type.TIMESTAMPTZ):
        result.meta["digits"] = _type_size(to, 3)
    return result


def _type_size(to: exp.DataType, default: int) -> int:
    return int(to.expressions[0].name) if to.expressions and to.expressions[0].name.isdecimal() else default


def _cast_template(value: str, to: exp.DataType, digits: int) -> str | None:
    name = duckdb_sql(to)
    text = f"({value}::VARCHAR)"
    if to.is_type(Type.VARCHAR, Type.CHAR):
        nested = f"{has_type(value, 'JSON')} AND {text}[1] IN ('[', '{{')"
        formatted = fail_if(
            nested, "A JSON array or object cannot be cast to varchar: use json_format.", text_sql(value, digits)
        )
        if not (size := _type_size(to, 0)):
            return formatted
        too_long = f"NOT {has_type(value, 'VARCHAR', 'JSON')} AND length({text}) > {size}"
        return fail_if(
            too_long, f"A value does not fit varchar({size}): cast to varchar.", f"left({formatted}, {size})"
        )
    if to.is_type(Type.JSON):
        return f"to_json({value})"
    if to.is_type(Type.VARBINARY):
        return f"if({has_type(value, 'VARCHAR')}, encode({text}), {value}::BLOB)"
    if to.is_type(Type.ARRAY) and to.expressions and to.expressions[0].this in (*_CASTABLE_STRINGS, Type.VARCHAR):
        # A JSON value has no elements until it is cast, so the array types that need a fix are listed by name.
        element = to.expressions[0]
        doubles = f"list_transform({value}::DOUBLE[], lambda _e: {_cast_template('_e', element, digits)})"
        texts = f"list_transform({value}::VARCHAR[], lambda _e: {_cast_template('_e', element, digits)})"
        fixes = f"WHEN 'DOUBLE[]' THEN {doubles} WHEN 'VARCHAR[]' THEN {texts}"
        return f"CASE typeof({value}) {fixes} ELSE {value}::{name} END"
    if to.this not in _CASTABLE_STRINGS:
        return None
    converted = f"CAST({value} AS {name})"
    if to.is_type(*exp.DataType.INTEGER_TYPES, Type.DECIMAL):
        # DuckDB rounds halves away from zero when it casts from text.
        converted = f"if({has_type(value, *FLOATS)}, CAST({text} AS {name}), {converted})"
    if to.is_type(Type.TIMESTAMP):
        unzoned = round_time(f"regexp_extract({text}, '^{_DAY}{_TIME}')::TIMESTAMP", _type_size(to, 3))
        # A stored timestamp keeps its microseconds here, so that it still equals itself after a cast.
        stored = round_time(f"{value}::TIMESTAMP", _type_size(to, 6))
        converted = f"if({has_type(value, 'VARCHAR')}, {unzoned}, {stored})"
    pattern, description = _CASTABLE_STRINGS[to.this]
    unreadable = f"{has_type(value, 'VARCHAR')} AND NOT regexp_full_match({text}, '{pattern}')"
    message = f"Cannot cast '{{}}': it is not {description}. TRY_CAST returns NULL for such text."
    return fail_if(unreadable, message, converted, text)


def round_time(time: str, digits: int = 3) -> str:
    step = 10 ** max(6 - digits, 0)
    return f"time_bucket(to_microseconds({step}), {time} + to_microseconds({step // 2}))"
