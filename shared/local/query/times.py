"""Functions of dates and times, and their formats."""

import re

from sqlglot import exp

from local.query.casts import as_text, rounded
from local.query.connection import literal
from local.query.template import Rule, fill, is_a, not_here, unless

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
_OF_A_DAY = "A date has no hours, minutes or seconds. Cast it to timestamp first."
_CLOCK_UNITS = "('hour', 'minute', 'second', 'millisecond')"
_ADDED = "cast_to_type($3 + $2::BIGINT * ('1 ' || $1)::INTERVAL, $3)"
_WRONG_WAY = "The step of a sequence must lead from its start to its end."
SHIFT = unless(
    f"{is_a('$1', 'DATE')} AND epoch($2) % 86400 <> 0 AND year($2) = 0", _OF_A_DAY, "cast_to_type($1 + $2, $1)"
)
"""Adds an interval. DuckDB makes a timestamp of a date."""


def _translated(pattern: exp.Expr, tokens: str, meanings: dict[str, str]) -> str:
    def meaning(found: re.Match[str]) -> str:
        if found[0] in meanings:
            return meanings[found[0]]
        if found[0].startswith("'"):
            return found[0][1:-1].replace("%", "%%")
        raise not_here(f"{found[0]} in the format of a date", "Leave it out")

    if not pattern.is_string:
        raise not_here("A computed format of a date", "Write the format as one text in quotes")
    return re.sub(tokens, meaning, pattern.name)


def _mysql(pattern: exp.Expr) -> str:
    return _translated(pattern, "%.", _MYSQL)


def _joda(pattern: exp.Expr, **more: str) -> str:
    return _translated(pattern, r"'[^']*'|%|([a-zA-Z])\1*", _JODA | more)


def _parsed(text: exp.Expr, pattern: str, kind: str) -> exp.Expr:
    time = f"strptime($1, {literal(pattern.replace('%-', '%'))})"
    if "%y" in pattern:
        time = f"{time} + to_years(if(year({time}) = 1969, 100, 0))"
    elif not re.search("%[YG]", pattern):
        time = f"{time} + INTERVAL 70 YEAR"
    padded = "$1 <> trim($1)" if pattern == pattern.strip() else "false"
    message = "'{}' does not fit the format of the date: trim it first."
    return fill(unless(padded, message, f"date_trunc('millisecond', {time})::{kind}", "$1"), text)


def _sequence(start: exp.Expr, stop: exp.Expr, step: exp.Expr | None = None) -> exp.Expr:
    if step and step.meta.get("interval"):
        # Each is counted from the start, so that monthly steps from a 31st do not stay on the 28th.
        steps = "list_transform(range(len(generate_series($1, $2, $3)) + 1), lambda _x: cast_to_type($1 + _x * $3, $1))"
        series = f"list_filter({steps}, lambda _x: _x BETWEEN least($1, $2) AND greatest($1, $2))"
        return fill(unless("$1 <> $2 AND ($1 < $2) <> ($1 < $1 + $3)", _WRONG_WAY, series), start, stop, step)
    if step:
        series = "generate_series($1::BIGINT, $2::BIGINT, $3::BIGINT)"
        return fill(unless("sign($2 - $1) * sign($3) < 0", _WRONG_WAY, series), start, stop, step)
    # Numbers, or dates a day apart.
    offsets = "generate_series(0, ($2 - $1)::BIGINT, if($2 < $1, -1, 1))"
    return fill(f"list_transform({offsets}, lambda _x: $1 + _x::INTEGER)", start, stop)


def extract(node: exp.Extract) -> exp.Expr:
    field = node.name.lower()
    return fill("date_part($1, $2)", exp.Literal.string(_FIELDS.get(field, field)), node.expression)


RULES: dict[str, Rule] = {
    "date_add/3": unless(f"{is_a('$3', 'DATE')} AND lower($1) IN {_CLOCK_UNITS}", _OF_A_DAY, _ADDED),
    # Athena counts whole units, while DuckDB's date_diff counts the boundaries crossed.
    "date_diff/3": "date_sub($1, $2, $3)",
    "date_trunc/2": "cast_to_type(date_trunc($1, $2), $2)",
    "yow/1": "isoyear($1)",
    "millisecond/1": "millisecond($1) % 1000",
    "to_milliseconds/1": "epoch_ms($1)",
    "from_unixtime/1": rounded("to_timestamp($1)"),
    "to_iso8601/1": f"replace(replace({as_text('$1')}, ' UTC', 'Z'), ' ', 'T')",
    "now/0": "date_trunc('millisecond', now())",
    "current_timezone/0": "'UTC'",
    "date_format/2": lambda time, pattern: fill(f"strftime($1, {literal(_mysql(pattern))})", time),
    "date_parse/2": lambda text, pattern: _parsed(text, _mysql(pattern), "TIMESTAMP"),
    "format_datetime/2": lambda time, pattern: fill(f"strftime($1, {literal(_joda(pattern))})", time),
    "parse_datetime/2": lambda text, pattern: _parsed(text, _joda(pattern, Z="%z", ZZ="%z"), "TIMESTAMPTZ"),
    "sequence/2 sequence/3": _sequence,
}
