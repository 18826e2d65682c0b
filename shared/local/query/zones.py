"""
Translates expressions that involve time zones.

Athena stores a zone with each value and DuckDB does not, so a time in a zone other than UTC is held as its local
wall-clock time. That is correct for hour(), date() and printing. Where the instant matters, the value is converted
back.
"""

import re

from sqlglot import exp
from sqlglot.optimizer.scope import Scope, traverse_scope

from local.query.casts import text_sql
from local.query.duckdb_connection import literal
from local.query.template import duckdb_sql, fill, unsupported_error

_ZONED_TEXT = re.compile(r"(\d+-\d+-\d+(?: [\d:.]+)?) ?([+-]\d\d:\d\d|[A-Za-z][\w/+-]+)")
_SAME_ZONE = (
    *(exp.Paren, exp.Alias, exp.Try, exp.Nullif, exp.Bracket, exp.Window, exp.Filter, exp.IgnoreNulls, exp.Order),
    *(exp.Max, exp.Min, exp.ArgMax, exp.ArgMin, exp.AnyValue, exp.ArrayAgg),
    *(exp.Lag, exp.Lead, exp.FirstValue, exp.LastValue, exp.NthValue),
    *(exp.TimestampTrunc, exp.DateTrunc, exp.DateAdd, exp.Add, exp.Sub),
)
_MIXED_ZONES = exp.Literal.string("several")
_CHOICES = (exp.Coalesce, exp.Greatest, exp.Least, exp.Case, exp.If)


def annotate_zones(typed: exp.Expr) -> None:
    """Sets `meta["zone"]` on each node that has a zone other than UTC, following columns through subqueries."""
    for scope in traverse_scope(typed):
        for node in reversed(list(scope.walk())):
            if (zone := _infer_zone(node, scope)) and zone.name not in ("UTC", "Z", "+00:00"):
                node.meta["zone"] = zone


def _infer_zone(node: exp.Expr, scope: Scope) -> exp.Expr | None:
    if isinstance(node, exp.AtTimeZone | exp.UnixToTime | exp.Timestamp):
        return node.args.get("zone")
    if match := _zoned_literal(node):
        return exp.Literal.string(match[2])
    if isinstance(node, exp.Column) and isinstance(source := scope.sources.get(node.table), Scope):
        selects = source.expression.selects if isinstance(source.expression, exp.Query) else []
        positions = [position for position, selected in enumerate(selects) if selected.alias_or_name == node.name]
        return _common_zone(_outputs(source.expression, positions[0])) if positions else None
    if isinstance(node, exp.Subquery) and not isinstance(node.parent, exp.From | exp.Join | exp.In | exp.Any):
        return _common_zone(_outputs(node, 0))
    if isinstance(node, _CHOICES):
        values = [child for child in node.iter_expressions() if not child.is_type("boolean", "null")]
        return _common_zone([value for value in values if not isinstance(value, exp.Null | exp.Predicate)])
    if isinstance(node, exp.Sub) and not node.expression.find(exp.Interval):
        return None
    return node.this.meta.get("zone") if isinstance(node, _SAME_ZONE) and node.this else None


def _common_zone(values: list[exp.Expr]) -> exp.Expr | None:
    zones = {value.meta.get("zone") for value in values}
    return _MIXED_ZONES if len(zones) > 1 else next(iter(zones), None)


def _outputs(query: exp.Expr, position: int) -> list[exp.Expr]:
    """Returns the expression that produces a column, from each branch of a set operation."""
    query = query.unnest()
    if isinstance(query, exp.SetOperation):
        return _outputs(query.left, position) + _outputs(query.right, position)
    return query.selects[position : position + 1] if isinstance(query, exp.Select) else []


def _zoned_literal(node: exp.Expr) -> re.Match[str] | None:
    zoned = isinstance(node, exp.Cast) and node.to.is_type("timestamptz") and node.this.is_string
    return _ZONED_TEXT.fullmatch(node.this.name) if zoned else None


def _is_offset(zone: exp.Expr) -> bool:
    return zone.is_string and zone.name.startswith(("+", "-"))


def _to_wall_clock(time: exp.Expr, zone: exp.Expr) -> exp.Expr:
    template = "$1::TIMESTAMP + ltrim($2, '+')::INTERVAL" if _is_offset(zone) else "timezone($2, $1::TIMESTAMPTZ)"
    result = fill(template, time, zone)
    # An hour repeats when daylight saving time ends, so the original instant is kept for as long as it is known.
    result.meta.update(instant=time, digits=time.meta.get("digits", 3))
    return result


def _require_single_zone(zone: exp.Expr) -> exp.Expr:
    if zone == _MIXED_ZONES:
        raise unsupported_error("A mix of times in several zones", "Apply AT TIME ZONE after combining the times")
    return zone


def _from_wall_clock(clock: exp.Expr, zone: exp.Expr) -> exp.Expr:
    template = "($1 - ltrim($2, '+')::INTERVAL)::TIMESTAMPTZ" if _is_offset(zone) else "timezone($2, $1::TIMESTAMP)"
    return fill(template, clock, _require_single_zone(zone))


def _instant(time: exp.Expr) -> exp.Expr:
    zone = time.meta.get("zone")
    if not zone:
        return time
    return time.unnest().meta.get("instant") or _from_wall_clock(time, zone)


def _reads_wall_clock(node: exp.Expr | None) -> bool:
    if isinstance(node, exp.Anonymous):
        return node.name.lower() in ("date", "date_format", "format_datetime")
    parts = (exp.Extract, exp.Year, exp.Quarter, exp.Month, exp.Day, exp.DayOfWeekIso, exp.Hour, exp.Minute)
    return isinstance(node, parts) or (isinstance(node, exp.Cast) and node.to.is_type("date", "timestamp"))


def translate_zoned_node(node: exp.Expr) -> exp.Expr | None:
    """
    Returns a replacement for a node that produces a zoned time.

    A node that only consumes a zoned time may have its arguments converted to instants, and is then left to the other
    rules.
    """
    name = node.name.lower() if isinstance(node, exp.Anonymous) else ""
    zone = node.meta.get("zone")
    values = list(node.iter_expressions())
    if isinstance(node, exp.AtTimeZone) or (name in ("at_timezone", "from_unixtime") and len(values) == 2):
        time = fill("to_timestamp(round($1, 3))", values[0]) if name == "from_unixtime" else _instant(values[0])
        return _to_wall_clock(time, values[1]) if zone else fill("$1::TIMESTAMPTZ", time)
    if name == "with_timezone" and len(values) == 2:
        return fill("$1::TIMESTAMP" if zone else "$1::TIMESTAMPTZ", values[0])
    if match := _zoned_literal(node):
        time = fill(f"{literal(match[1])}::{'TIMESTAMP' if zone else 'TIMESTAMPTZ'}")
        time.meta["digits"] = len(match[1].partition(".")[2])
        return time
    if isinstance(node, exp.FromISO8601Timestamp) and _reads_wall_clock(node.parent):
        return fill(r"regexp_replace($1, '(T.*?)(Z|[+-][\d:]+)$', '\1')::TIMESTAMP", node.this)
    if isinstance(node, exp.In | exp.Any | exp.All):
        for output in _outputs(node.args.get("query") or node.this, 0):
            if (time := output.unalias()).meta.get("zone"):
                time.replace(_from_wall_clock(time.copy(), time.meta["zone"]))
    if not (zoned := [value for value in values if value.meta.get("zone")]):
        return None
    if zone and isinstance(node, exp.Coalesce | exp.Case | exp.If):
        instants = node.copy()
        for choice in list(instants.iter_expressions()):
            if "instant" in choice.meta:
                choice.replace(choice.meta["instant"].copy())
        if all("instant" in value.meta for value in zoned):
            node.meta["instant"] = instants
    if name == "to_iso8601" or node.name.lower().startswith("timezone_"):
        raise unsupported_error("The offset of a time in a zone other than UTC", "Use date_format")
    if zone and isinstance(node, exp.Add | exp.Sub) and not re.search("MONTH|YEAR", duckdb_sql(node.expression)):
        return _to_wall_clock(type(node)(this=_instant(node.this), expression=node.expression), zone)
    if zone and name == "date_add" and values[0].name.lower() in ("hour", "minute", "second", "millisecond"):
        return _to_wall_clock(fill("$3 + $2::BIGINT * ('1 ' || $1)::INTERVAL", *values[:2], _instant(values[2])), zone)
    if isinstance(node, exp.Cast) and node.to.is_type("varchar"):
        text = text_sql("$1", node.this.meta.get("digits", 3))
        return fill(f"{text} || ' ' || $2", node.this, _require_single_zone(node.this.meta["zone"]))
    by_calendar = name == "date_diff" and len(zoned) == 2 and values[0].name.lower() in ("day", "week", "month", "year")
    timed = isinstance(node, exp.Predicate | exp.Sub) or name in ("to_unixtime", "date_diff")
    if not zone and not by_calendar and (timed or (isinstance(node, exp.Cast) and node.to.is_type("timestamptz"))):
        for value in zoned:
            value.replace(_instant(value.copy()))
    return None
