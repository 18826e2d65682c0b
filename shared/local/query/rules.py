"""Finds the translation rule for a query node: by name and argument count for a function, and otherwise by syntax."""

import re
from contextlib import suppress

from sqlglot import exp
from sqlglot.errors import SqlglotError

from local.query import aggregates, arithmetic, arrays, casts, strings, times
from local.query.template import TranslationRule, fill, unsupported_error


def _date(value: exp.Expr) -> exp.Expr | None:
    return casts.cast(exp.Cast(this=value, to=exp.DataType.build("date")))


_ARRAY = exp.DataType.Type.ARRAY
_ELEMENTS = exp.DataType.TEXT_TYPES | exp.DataType.NUMERIC_TYPES | exp.DataType.TEMPORAL_TYPES
_SCALARS: dict[str, TranslationRule] = {
    **arithmetic.RULES,
    **strings.RULES,
    **arrays.RULES,
    **times.RULES,
    "date/1": _date,
}
_FUNCTIONS = {key: rule for keys, rule in _SCALARS.items() for key in keys.split()}
_AGGREGATES = {key: rule for keys, rule in aggregates.RULES.items() for key in keys.split()}
FUNCTIONS_WITH_RULES = {key.partition("/")[0] for key in _FUNCTIONS | _AGGREGATES} | {
    "at_timezone",
    "with_timezone",
    "to_unixtime",
}


def to_sqlglot_function(call: exp.Anonymous) -> exp.Expr:
    with suppress(ValueError, SqlglotError, AttributeError):
        if call.name.lower() in FUNCTIONS_WITH_RULES:
            return exp.func(call.name, *call.expressions, dialect="trino")
    return call


def _rule_key(call: exp.Expr) -> str:
    return f"{call.name.lower()}/{len(call.expressions)}" if isinstance(call, exp.Anonymous) else ""


def is_aggregate(node: exp.Expr) -> bool:
    return isinstance(node, exp.AggFunc) or _rule_key(node) in _AGGREGATES


def _translate_call(name: str, *arguments: exp.Expr | None) -> exp.Expr | None:
    present = [argument for argument in arguments if argument is not None]
    rule = _FUNCTIONS.get(f"{name}/{len(present)}") or _FUNCTIONS.get(name)
    if isinstance(rule, str):
        return fill(rule, *present)
    return rule(*present) if rule else None


def translate_node(node: exp.Expr) -> exp.Expr | None:
    """Returns the node's replacement, or None if sqlglot's own translation is correct."""
    call = node
    while isinstance(call, exp.Filter | exp.Window):
        call = call.this
    if _rule_key(call) in _AGGREGATES:
        outermost = aggregates.with_clauses(call)
        return (
            aggregates.translate_aggregate(_AGGREGATES[_rule_key(call)], outermost, call) if outermost is node else None
        )
    if isinstance(node, exp.Anonymous) and node.name.lower() in FUNCTIONS_WITH_RULES:
        return _translate_call(node.name.lower(), *node.expressions) or to_sqlglot_function(node)
    if (
        isinstance(node, exp.JSONExtract | exp.JSONValue | exp.JSONExists | exp.Anonymous)
        and "json" in f"{node.key}{node.name}".lower()
    ):
        paths = [text.name for text in node.iter_expressions() if text.is_string]
        if any(re.match(r"\s*(lax|strict)\s", path) for path in paths):
            raise unsupported_error("A lax or strict JSON path", "Use json_extract or json_extract_scalar")
    result = _translate_syntax(node)
    if _is_interval(node):
        (result or node).meta["interval"] = True
    return result


def _is_interval(node: exp.Expr) -> bool:
    scaled = isinstance(node, exp.Mul | exp.Div | exp.Neg | exp.Paren | exp.Case | exp.If)
    if isinstance(node, exp.Column):
        return node.meta.get("type") == exp.DataType.Type.INTERVAL
    interval_flags = [child.meta.get("interval") for child in node.iter_expressions()]
    return (
        isinstance(node, exp.Interval)
        or (scaled and any(interval_flags))
        or (isinstance(node, exp.Add | exp.Sub) and all(interval_flags))
    )


def _translate_syntax(node: exp.Expr) -> exp.Expr | None:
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
            return _translate_call("now")
        case exp.Substring():
            return _translate_call("substr", node.this, node.args.get("start"), node.args.get("length"))
        case exp.Trim() if not node.expression:
            side = {"LEADING": "l", "TRAILING": "r"}.get(str(node.args.get("position")), "")
            return _translate_call(f"{side}trim", node.this)
        case exp.Bracket() if len(node.expressions) == 1 and not isinstance(node.expressions[0], exp.Slice):
            return fill(arrays.SUBSCRIPT, node.this, node.expressions[0])
        case exp.Concat():
            return fill(" || ".join(f"${n + 1}" for n in range(len(node.expressions))), *node.expressions)
        case exp.DPipe() if (types := [side.meta.get("type") for side in node.iter_expressions()]).count(_ARRAY) == 1:
            # An element that is concatenated with an array is first wrapped in an array.
            operands = ["[{}]" if kind in _ELEMENTS else "{}" for kind in types]
            return fill(" || ".join(operands).format("$1", "$2"), node.this, node.expression)
        case exp.Lambda():
            node.set("colon", True)
    return None
