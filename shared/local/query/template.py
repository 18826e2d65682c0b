"""Fills the templates in which translation rules are written: DuckDB SQL with the placeholders `$1`, `$2` and so on."""

import re
from collections.abc import Callable

from sqlglot import ErrorLevel, exp

from local.query import ERROR_PREFIX, QueryError
from local.query.duckdb_connection import literal

TranslationRule = str | Callable[..., exp.Expr | None]
"""A template, or a function of the call's arguments. A function that returns None leaves the call to sqlglot."""

_NEEDS_NO_PARENTHESES = (exp.Literal, exp.Lambda, exp.Column, exp.Var)
_PLACEHOLDER = re.compile(r"'[^']*'|\$(\d+)")


def duckdb_sql(node: exp.Expr) -> str:
    """Generates DuckDB SQL. Unsupported syntax raises an error, because by default sqlglot would silently drop it."""
    return node.sql("duckdb", identify=True, comments=False, unsupported_level=ErrorLevel.RAISE)


def fill(template: str, *arguments: exp.Expr) -> exp.Expr:
    texts = {
        n: duckdb_sql(argument) if isinstance(argument, _NEEDS_NO_PARENTHESES) else f"({duckdb_sql(argument)})"
        for n, argument in enumerate(arguments, 1)
    }
    placeholders = [int(n) for n in _PLACEHOLDER.findall(template) if n]
    varying = [n for n in sorted(set(placeholders)) if not _is_constant(arguments[n - 1])]
    repeated = any(placeholders.count(n) > 1 and not isinstance(arguments[n - 1], exp.Column) for n in varying)
    # The arguments are computed once, into a struct. Repeating an argument would call random() again, and the SQL for a
    # / b / c would grow exponentially. Also, a lambda cannot contain a subquery, or a column when in HAVING.
    if repeated or (varying and "lambda" in template):
        fields = ", ".join(f"a{n} := {texts[n]}" for n in varying)
        texts |= {n: f"struct_extract(_v, 'a{n}')" for n in varying}
        return exp.Var(this=f"list_transform([struct_pack({fields})], lambda _v: {_substitute(template, texts)})[1]")
    return exp.Var(this=f"({_substitute(template, texts)})")


def _is_constant(node: exp.Expr) -> bool:
    return node.is_number or isinstance(node, exp.Literal | exp.Null | exp.Lambda)


def _substitute(template: str, texts: dict[int, str]) -> str:
    return _PLACEHOLDER.sub(lambda match: texts[int(match[1])] if match[1] else match[0], template)


def fail_if(condition: str, message: str, value: str, detail: str = "''") -> str:
    """
    Returns SQL that fails with `message` if `condition` holds, and otherwise evaluates to `value`.

    The SQL expression `detail` replaces `{}` in the message.
    """
    # The error is raised by a failing cast, because TRY cannot contain DuckDB's error().
    failure = f"CAST(replace({literal(ERROR_PREFIX + message)}, '{{}}', {detail}) AS BOOLEAN)"
    return f"if(if({condition}, {failure}, true), {value}, NULL)"


def has_type(value: str, *types: str) -> str:
    """
    Returns SQL that tests whether the value's type matches one of the patterns.

    DuckDB always knows the type, and sqlglot often does not. DuckDB picks the branch when it plans the query.
    """
    return f"regexp_matches(typeof({value}), '^({'|'.join(types)})$')"


def with_type_check(function: str, description: str, types: list[str], value: str) -> str:
    """Adds a type check on `$1` to a rule that converts it to text, and would therefore accept any type."""
    wrong = f"$1 IS NOT NULL AND NOT {has_type('$1', *types)}"
    return fail_if(wrong, f"{function} takes {description}, not {{}}. Use CAST.", value, "lower(typeof($1))")


def bind_lambda(function: exp.Expr, *values: str) -> exp.Expr:
    """Returns a lambda of `_x` that evaluates the user's lambda with its parameters bound to `values`."""
    if not isinstance(function, exp.Lambda) or len(function.expressions) != len(values):
        raise QueryError(f"The function needs a lambda of {len(values)} parameters, as in (k, v) -> v > 0.")
    body = duckdb_sql(function.this)
    for name, value in zip(function.expressions, values, strict=True):
        body = f"list_transform([{value}], lambda {duckdb_sql(name)}: {body})[1]"
    return exp.Lambda(this=exp.Var(this=body), expressions=[exp.Var(this="_x")], colon=True)


def unsupported_error(feature: str, alternative: str) -> QueryError:
    """Returns the error for a feature that DuckDB cannot run with Athena's semantics."""
    return QueryError(
        f"{feature} cannot be run on this machine as Athena runs it. {alternative}, or run it with --env."
    )
