"""DuckDB's SQL with places for arguments, `$1`, `$2` and so on, in which every rule of the translation is written."""

import re
from collections.abc import Callable

from sqlglot import ErrorLevel, exp

from local.query import FAILURE, QueryError
from local.query.connection import literal

Rule = str | Callable[..., exp.Expr | None]
"""A template, or a function of the arguments. One that gives None leaves the call to sqlglot."""

_WHOLE = (exp.Literal, exp.Lambda, exp.Column, exp.Var)
_PLACE = re.compile(r"'[^']*'|\$(\d+)")


def duckdb_sql(node: exp.Expr) -> str:
    """sqlglot would otherwise leave out what it cannot translate."""
    return node.sql("duckdb", identify=True, comments=False, unsupported_level=ErrorLevel.RAISE)


def fill(template: str, *arguments: exp.Expr) -> exp.Expr:
    texts = {
        n: duckdb_sql(each) if isinstance(each, _WHOLE) else f"({duckdb_sql(each)})"
        for n, each in enumerate(arguments, 1)
    }
    places = [int(n) for n in _PLACE.findall(template) if n]
    varying = [n for n in sorted(set(places)) if not _is_fixed(arguments[n - 1])]
    repeated = any(places.count(n) > 1 and not isinstance(arguments[n - 1], exp.Column) for n in varying)
    # Each is computed once: repeating it would draw random() anew, and grow exponentially in a / b / c.
    # And a lambda can hold no subquery, nor in HAVING a column.
    if repeated or (varying and "lambda" in template):
        fields = ", ".join(f"a{n} := {texts[n]}" for n in varying)
        texts |= {n: f"struct_extract(_v, 'a{n}')" for n in varying}
        return exp.Var(this=f"list_transform([struct_pack({fields})], lambda _v: {_put(template, texts)})[1]")
    return exp.Var(this=f"({_put(template, texts)})")


def _is_fixed(node: exp.Expr) -> bool:
    return node.is_number or isinstance(node, exp.Literal | exp.Null | exp.Lambda)


def _put(template: str, texts: dict[int, str]) -> str:
    return _PLACE.sub(lambda found: texts[int(found[1])] if found[1] else found[0], template)


def unless(fault: str, message: str, value: str, culprit: str = "''") -> str:
    """The value, or a failure whose message has the culprit for `{}`."""
    # A cast that fails, since TRY does not take DuckDB's error().
    failure = f"CAST(replace({literal(FAILURE + message)}, '{{}}', {culprit}) AS BOOLEAN)"
    return f"if(if({fault}, {failure}, true), {value}, NULL)"


def is_a(value: str, *types: str) -> str:
    """A rule asks DuckDB for types, which it always knows and sqlglot does not. The branch is chosen in planning."""
    return f"regexp_matches(typeof({value}), '^({'|'.join(types)})$')"


def taking(function: str, wanted: str, types: list[str], value: str) -> str:
    """For a rule that passes `$1` through text, and so would take anything."""
    wrong = f"$1 IS NOT NULL AND NOT {is_a('$1', *types)}"
    return unless(wrong, f"{function} takes {wanted}, not {{}}. Use CAST.", value, "lower(typeof($1))")


def applied(function: exp.Expr, *values: str) -> exp.Expr:
    """The body of the user's lambda, with its parameters set to the values."""
    if not isinstance(function, exp.Lambda) or len(function.expressions) != len(values):
        raise QueryError(f"The function needs a lambda of {len(values)} parameters, as in (k, v) -> v > 0.")
    body = duckdb_sql(function.this)
    for name, value in zip(function.expressions, values, strict=True):
        body = f"list_transform([{value}], lambda {duckdb_sql(name)}: {body})[1]"
    return exp.Lambda(this=exp.Var(this=body), expressions=[exp.Var(this="_x")], colon=True)


def not_here(what: str, instead: str) -> QueryError:
    return QueryError(f"{what} cannot be run on this machine as Athena runs it. {instead}, or run it with --env.")
