"""Finds the rule for a node of a query: by its name and number of arguments for a function, and else by its syntax."""

import re
from contextlib import suppress

from sqlglot import exp
from sqlglot.errors import SqlglotError

from local.query import aggregates, arithmetic, arrays, casts, strings, times
from local.query.template import Rule, fill, not_here


def _date(value: exp.Expr) -> exp.Expr | None:
    return casts.cast(exp.Cast(this=value, to=exp.DataType.build("date")))


_ARRAY = exp.DataType.Type.ARRAY
_ELEMENTS = exp.DataType.TEXT_TYPES | exp.DataType.NUMERIC_TYPES | exp.DataType.TEMPORAL_TYPES
_SCALARS: dict[str, Rule] = {**arithmetic.RULES, **strings.RULES, **arrays.RULES, **times.RULES, "date/1": _date}
_FUNCTIONS = {key: rule for keys, rule in _SCALARS.items() for key in keys.split()}
_AGGREGATES = {key: rule for keys, rule in aggregates.RULES.items() for key in keys.split()}
NAMES = {key.partition("/")[0] for key in _FUNCTIONS | _AGGREGATES} | {"at_timezone", "with_timezone", "to_unixtime"}


def as_sqlglot_has_it(call: exp.Anonymous) -> exp.Expr:
    with suppress(ValueError, SqlglotError, AttributeError):
        if call.name.lower() in NAMES:
            return exp.func(call.name, *call.expressions, dialect="trino")
    return call


def _key(call: exp.Expr) -> str:
    return f"{call.name.lower()}/{len(call.expressions)}" if isinstance(call, exp.Anonymous) else ""


def is_aggregate(node: exp.Expr) -> bool:
    return isinstance(node, exp.AggFunc) or _key(node) in _AGGREGATES


def _called(name: str, *arguments: exp.Expr | None) -> exp.Expr | None:
    given = [argument for argument in arguments if argument is not None]
    rule = _FUNCTIONS.get(f"{name}/{len(given)}") or _FUNCTIONS.get(name)
    if isinstance(rule, str):
        return fill(rule, *given)
    return rule(*given) if rule else None


def mended(node: exp.Expr) -> exp.Expr | None:
    """None where sqlglot's translation is right."""
    call = node
    while isinstance(call, exp.Filter | exp.Window):
        call = call.this
    if _key(call) in _AGGREGATES:
        whole = aggregates.clauses_of(call)
        return aggregates.aggregate(_AGGREGATES[_key(call)], whole, call) if whole is node else None
    if isinstance(node, exp.Anonymous) and node.name.lower() in NAMES:
        return _called(node.name.lower(), *node.expressions) or as_sqlglot_has_it(node)
    if (
        isinstance(node, exp.JSONExtract | exp.JSONValue | exp.JSONExists | exp.Anonymous)
        and "json" in f"{node.key}{node.name}".lower()
    ):
        paths = [text.name for text in node.iter_expressions() if text.is_string]
        if any(re.match(r"\s*(lax|strict)\s", path) for path in paths):
            raise not_here("A lax or strict JSON path", "Use json_extract or json_extract_scalar")
    result = _by_syntax(node)
    if _is_interval(node):
        (result or node).meta["interval"] = True
    return result


def _is_interval(node: exp.Expr) -> bool:
    scaled = isinstance(node, exp.Mul | exp.Div | exp.Neg | exp.Paren | exp.Case | exp.If)
    if isinstance(node, exp.Column):
        return node.meta.get("type") == exp.DataType.Type.INTERVAL
    marks = [each.meta.get("interval") for each in node.iter_expressions()]
    return (
        isinstance(node, exp.Interval)
        or (scaled and any(marks))
        or (isinstance(node, exp.Add | exp.Sub) and all(marks))
    )


def _by_syntax(node: exp.Expr) -> exp.Expr | None:
    match node:
        case exp.Cast():
            return casts.cast(node)
        case exp.Div() if _is_interval(node):
            return fill("$1 * (1e0 / $2)", node.this, node.expression)
        case exp.Div():
            return fill(arithmetic.DIVIDE, node.this, node.expression)
        case exp.Mod():
            return fill(arithmetic.REMAINDER, node.this, node.expression)
        case exp.Add() | exp.Sub() if node.expression.meta.get("interval") and not _is_interval(node):
            interval = exp.Neg(this=exp.paren(node.expression)) if isinstance(node, exp.Sub) else node.expression
            return fill(times.SHIFT, node.this, interval)
        case exp.Add() if node.this.meta.get("interval") and not _is_interval(node):
            return fill(times.SHIFT, node.expression, node.this)
        case exp.Extract():
            return times.extract(node)
        case exp.CurrentTimestamp():
            return _called("now")
        case exp.Substring():
            return _called("substr", node.this, node.args.get("start"), node.args.get("length"))
        case exp.Trim() if not node.expression:
            side = {"LEADING": "l", "TRAILING": "r"}.get(str(node.args.get("position")), "")
            return _called(f"{side}trim", node.this)
        case exp.Bracket() if len(node.expressions) == 1 and not isinstance(node.expressions[0], exp.Slice):
            return fill(arrays.SUBSCRIPT, node.this, node.expressions[0])
        case exp.Concat():
            return fill(" || ".join(f"${n + 1}" for n in range(len(node.expressions))), *node.expressions)
        case exp.DPipe() if (types := [side.meta.get("type") for side in node.iter_expressions()]).count(_ARRAY) == 1:
            # An element is joined to an array as an array of one.
            plain = ["[{}]" if kind in _ELEMENTS else "{}" for kind in types]
            return fill(" || ".join(plain).format("$1", "$2"), node.this, node.expression)
        case exp.Lambda():
            node.set("colon", True)
    return None
