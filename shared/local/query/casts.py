"""CAST and TRY_CAST. DuckDB reads more texts than Athena does, rounds a half to even, and writes values otherwise."""

from sqlglot import exp

from local.query.arithmetic import DECIMAL, FLOATS
from local.query.template import duckdb_sql, fill, is_a, unless

Type = exp.DataType.Type

_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_DAY = r"[+-]?\d+-\d\d?-\d\d?"
_TIME = r"( \d\d?:\d\d?(:\d\d?(\.\d+)?)?)?"
_READABLE = {
    **dict.fromkeys((Type.TINYINT, Type.SMALLINT, Type.INT, Type.BIGINT), (r"[+-]?\d+", "a whole number, as 12")),
    **dict.fromkeys((Type.DOUBLE, Type.FLOAT), (rf"\s*({_NUMBER}|NaN|[+-]?Infinity)\s*", "a number, as 1.5")),
    Type.DECIMAL: (_NUMBER, "a number, as 1.5"),
    Type.BOOLEAN: ("(?i)true|false|t|f|1|0", "true or false"),
    Type.DATE: (rf"\s*{_DAY}\s*", "a date, as 2026-01-31"),
    Type.TIMESTAMP: (rf"{_DAY}{_TIME}\s*([+-][\d:]+|Z|[A-Za-z]{{2}}.*)?", "a time, as 2026-01-31 12:00:00"),
}
"""The texts that Athena reads as each type."""


def as_text(value: str, digits: int = 3) -> str:
    """`digits` are those of a timestamp's fraction."""
    text = f"({value}::VARCHAR)"
    # DuckDB's digits are the shortest that tell the number apart, as Java's are. Only their layout differs.
    figures = rf"trim(regexp_replace({text}, 'e.*|[-.]', '', 'g'), '0')"
    scientific = f"printf('%.' || (greatest(length({figures}), 1) - 1) || 'e', TRY_CAST({value} AS DOUBLE))"
    power = f"split_part({scientific}, 'e', 2)"
    double = f"""CASE ltrim({text}, '-') WHEN 'nan' THEN 'NaN' WHEN 'inf' THEN replace({text}, 'inf', 'Infinity')
        WHEN '0.0' THEN replace({text}, '.', 'E') ELSE regexp_extract({text}, '^-?') || {figures}[1] || '.'
        || coalesce(nullif({figures}[2:], ''), '0') || 'E' || {power}::INTEGER END"""
    time = f"left(strftime(TRY_CAST({value} AS TIMESTAMP), '%Y-%m-%d %H:%M:%S.%f'), {20 + digits if digits else 19})"
    scalar = f"""if({text}[1] = '"', json_extract_string({text}, '$'), nullif({text}, 'null'))"""
    return rf"""CASE WHEN {is_a(value, *FLOATS)} THEN {double}
        WHEN {is_a(value, DECIMAL)} THEN regexp_replace({text}, '^(-?)\.', '\10.')
        WHEN {is_a(value, "TIMESTAMP(_.*)?")} THEN {time}
        WHEN {is_a(value, "TIMESTAMP WITH TIME ZONE")} THEN {time} || ' UTC'
        WHEN {is_a(value, "JSON")} THEN {scalar} ELSE {text} END"""


def cast(node: exp.Cast) -> exp.Expr | None:
    value, to, safe = node.this, node.to, isinstance(node, exp.TryCast)
    if to.is_type(Type.DECIMAL) and not to.expressions:
        to = exp.DataType.build("DECIMAL(38, 0)")
    template = _template("$1", to, value.meta.get("digits", 3))
    if not template:
        return None
    # TRY takes no aggregate or subquery. In a lambda it sees only their result.
    result = fill(f"list_transform([0], lambda _x: TRY({template}))[1]" if safe else template, value)
    if to.is_type(Type.TIMESTAMP, Type.TIMESTAMPTZ):
        result.meta["digits"] = _size(to, 3)
    return result


def _size(to: exp.DataType, otherwise: int) -> int:
    return int(to.expressions[0].name) if to.expressions and to.expressions[0].name.isdecimal() else otherwise


def _template(value: str, to: exp.DataType, digits: int) -> str | None:
    name, text = duckdb_sql(to), f"({value}::VARCHAR)"
    if to.is_type(Type.VARCHAR, Type.CHAR):
        nested = f"{is_a(value, 'JSON')} AND {text}[1] IN ('[', '{{')"
        written = unless(nested, "A JSON array or object has no text: use json_format.", as_text(value, digits))
        if not (size := _size(to, 0)):
            return written
        long = f"NOT {is_a(value, 'VARCHAR', 'JSON')} AND length({text}) > {size}"
        return unless(long, f"A value does not fit varchar({size}): cast to varchar.", f"left({written}, {size})")
    if to.is_type(Type.JSON):
        return f"to_json({value})"
    if to.is_type(Type.VARBINARY):
        return f"if({is_a(value, 'VARCHAR')}, encode({text}), {value}::BLOB)"
    if to.is_type(Type.ARRAY) and to.expressions and to.expressions[0].this in (*_READABLE, Type.VARCHAR):
        # JSON has no elements until it is cast, so each type of array that needs mending is named.
        element = to.expressions[0]
        doubles = f"list_transform({value}::DOUBLE[], lambda _e: {_template('_e', element, digits)})"
        texts = f"list_transform({value}::VARCHAR[], lambda _e: {_template('_e', element, digits)})"
        mended = f"WHEN 'DOUBLE[]' THEN {doubles} WHEN 'VARCHAR[]' THEN {texts}"
        return f"CASE typeof({value}) {mended} ELSE {value}::{name} END"
    if to.this not in _READABLE:
        return None
    converted = f"CAST({value} AS {name})"
    if to.is_type(*exp.DataType.INTEGER_TYPES, Type.DECIMAL):
        # From text, DuckDB rounds a half away from zero.
        converted = f"if({is_a(value, *FLOATS)}, CAST({text} AS {name}), {converted})"
    if to.is_type(Type.TIMESTAMP):
        unzoned = rounded(f"regexp_extract({text}, '^{_DAY}{_TIME}')::TIMESTAMP", _size(to, 3))
        # A stored time keeps its microseconds here, so that it equals itself after a cast.
        stored = rounded(f"{value}::TIMESTAMP", _size(to, 6))
        converted = f"if({is_a(value, 'VARCHAR')}, {unzoned}, {stored})"
    pattern, wanted = _READABLE[to.this]
    unreadable = f"{is_a(value, 'VARCHAR')} AND NOT regexp_full_match({text}, '{pattern}')"
    message = f"Cannot cast '{{}}': it is not {wanted}. TRY_CAST gives NULL for such text."
    return unless(unreadable, message, converted, text)


def rounded(time: str, digits: int = 3) -> str:
    step = 10 ** max(6 - digits, 0)
    return f"time_bucket(to_microseconds({step}), {time} + to_microseconds({step // 2}))"
