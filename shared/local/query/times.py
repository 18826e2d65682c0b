"""Translates date and time functions and their format strings."""

import re

from sqlglot import exp

from local.query.casts import round_time, text_sql
from local.query.duckdb_connection import literal
from local.query.template import TranslationRule, fail_if, fill, has_type, unsupported_error

_MYSQL = {
    **{f"%{letter}": f"%{letter}" for letter in "abdfHIjmpSYy%"},
    **{"%c": "%-m", "%e": "%-d", "%h": "%I", "%i": "%M", "%k": "%-H", "%l": "%-I", "%M": "%B", "%s": "%S"},
    **{"%r": "%I:%M:%S %p", "%T": "%H:%M:%S", "%v": "%V", "%W": "%A", "%x": "%G"},
    **{f"%{letter}": letter for letter in "ABCEFGJKLNOPQRZgnoqtz"},
}
_JODA = {
    **{"yyyy": "%Y", "YYYY": "%Y", "y": "%Y", "Y": "%Y", "yy": "%y", "YY": "%y", "xxxx": "%G", "ww": "%V", "e": "%u"},
    **{"M": "%-m", "MM": "%m", "MMM": "%b", "MMMM": "%B", "d": "%-d", "dd": "%d", "D": "%-j", "DDD": "%j"},
    **{"E": "%a", "EE": "%a", "EEE": "%a", "EEEE": "%A", "H": "%-H", "HH": "%H", "h": "%-I", "hh": "%I", "a": "%p"},
    **{"m": "%-M", "mm": "%M", "s": "%-S", "ss": "%S", "SSS": "%g", "SSSSSS": "%f", "%": "%%", "''": "'"},
}
_FIELDS = {"dow": "isodow", "day_of_week": "isodow", "day_of_month": "day", "day_of_year": "doy"}
_FIELDS |= {"yow": "isoyear", "year_of_week": "isoyear"}
_DATE_HAS_NO_TIME = "A date has no hours, minutes or seconds. Cast it to timestamp first."
_CLOCK_UNITS = "('hour', 'minute', 'second', 'millisecond')"
_DATE_ADD = "cast_to_type($3 + $2::BIGINT * ('1 ' || $1)::INTERVAL, $3)"
_WRONG_DIRECTION = "The step of a sequence must lead from its start to its end."
SHIFT = fail_if(
    f"{has_type('$1', 'DATE')} AND epoch($2) % 86400 <> 0 AND year($2) = 0",
    _DATE_HAS_NO_TIME,
    "cast_to_type($1 + $2, $1)",
)
"""Adds an interval and keeps the operand's type. DuckDB would otherwise turn a date into a timestamp."""


def _translate_format(pattern: exp.Expr, tokens: str, equivalents: dict[str, str]) -> str:
    def convert(match: re.Match[str]) -> str:
        if match[0] in equivalents:
            return equivalents[match[0]]
        if match[0].startswith("'"):
            return match[0][1:-1].replace("%", "%%")
        raise unsupported_error(f"{match[0]} in a date format", "Leave it out")

    if not pattern.is_string:
        raise unsupported_error("A computed date format", "Write the format as a string literal")
    return re.sub(tokens, convert, pattern.name)


def _mysql_format(pattern: exp.Expr) -> str:
    return _translate_format(pattern, "%.", _MYSQL)


def _joda_format(pattern: exp.Expr, **extra_tokens: str) -> str:
    return _translate_format(pattern, r"'[^']*'|%|([a-zA-Z])\1*", _JODA | extra_tokens)


def _parse_time(text: exp.Expr, pattern: str, kind: str) -> exp.Expr:
    time = f"strptime($1, {literal(pattern.replace('%-', '%'))})"
    if "%y" in pattern:
        time = f"{time} + to_years(if(year({time}) = 1969, 100, 0))"
    elif not re.search("%[YG]", pattern):
        time = f"{time} + INTERVAL 70 YEAR"
    padded = "$1 <> trim($1)" if pattern == pattern.strip() else "false"
    message = "'{}' does not match the date format: trim it first."
    return fill(fail_if(padded, message, f"date_trunc('millisecond', {time})::{kind}", "$1"), text)


def _sequence(start: exp.Expr, stop: exp.Expr, step: exp.Expr | None = None) -> exp.Expr:
    if step and step.meta.get("interval"):
        # Each element is computed from the start, so that monthly steps from a 31st do not get stuck on the 28th.
        steps = "list_transform(range(len(generate_series($1, $2, $3)) + 1), lambda _x: cast_to_type($1 + _x * $3, $1))"
        series = f"list_filter({steps}, lambda _x: _x BETWEEN least($1, $2) AND greatest($1, $2))"
        return fill(fail_if("$1 <> $2 AND ($1 < $2) <> ($1 < $1 + $3)", _WRONG_DIRECTION, series), start, stop, step)
    if step:
        series = "generate_series($1::BIGINT, $2::BIGINT, $3::BIGINT)"
        return fill(fail_if("sign($2 - $1) * sign($3) < 0", _WRONG_DIRECTION, series), start, stop, step)
    # Without a step, the elements are consecutive numbers or consecutive dates.
    offsets = "generate_series(0, ($2 - $1)::BIGINT, if($2 < $1, -1, 1))"
    return fill(f"list_transform({offsets}, lambda _x: $1 + _x::INTEGER)", start, stop)


def extract(node: exp.Extract) -> exp.Expr:
    field = node.name.lower()
    return fill("date_part($1, $2)", exp.Literal.string(_FIELDS.get(field, field)), node.expression)


RULES: dict[str, TranslationRule] = {
    "date_add/3": fail_if(f"{has_type('$3', 'DATE')} AND lower($1) IN {_CLOCK_UNITS}", _DATE_HAS_NO_TIME, _DATE_ADD),
    # Athena counts whole units, while DuckDB's date_diff counts the boundaries crossed.
    "date_diff/3": "date_sub($1, $2, $3)",
    "date_trunc/2": "cast_to_type(date_trunc($1, $2), $2)",
    "yow/1": "isoyear($1)",
    "millisecond/1": "millisecond($1) % 1000",
    "to_milliseconds/1": "epoch_ms($1)",
    "from_unixtime/1": round_time("to_timestamp($1)"),
    "to_iso8601/1": f"replace(replace({text_sql('$1')}, ' UTC', 'Z'), ' ', 'T')",
    "now/0": "date_trunc('millisecond', now())",
    "current_timezone/0": "'UTC'",
    "date_format/2": lambda time, pattern: fill(f"strftime($1, {literal(_mysql_format(pattern))})", time),
    "date_parse/2": lambda text, pattern: _parse_time(text, _mysql_format(pattern), "TIMESTAMP"),
    "format_datetime/2": lambda time, pattern: fill(f"strftime($1, {literal(_joda_format(pattern))})", time),
    "parse_datetime/2": lambda text, pattern: _parse_time(text, _joda_format(pattern, Z="%z", ZZ="%z"), "TIMESTAMPTZ"),
    "sequence/2 sequence/3": _sequence,
}
