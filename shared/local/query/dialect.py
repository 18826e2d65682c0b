"""Athena's SQL as DuckDB's. sqlglot translates; this mends the places where the two would answer differently."""

from contextlib import suppress
from typing import Any

import sqlglot
from sqlglot import TokenType, exp
from sqlglot.dialects.trino import Trino
from sqlglot.errors import ParseError, SqlglotError, UnsupportedError
from sqlglot.optimizer.annotate_types import annotate_types
from sqlglot.optimizer.qualify import qualify
from sqlglot.parsers.trino import TrinoParser
from sqlglot.tokenizer_core import Token

from local.query import QueryError, clauses, zones
from local.query.rules import NAMES, as_sqlglot_has_it, mended
from local.query.template import duckdb_sql, not_here

Schema = dict[str, dict[str, dict[str, str]]]
"""Database, table, column, and DuckDB's name for its type."""

_FAMILIES = {
    "text": exp.DataType.TEXT_TYPES,
    "a date or time": exp.DataType.TEMPORAL_TYPES,
    "a number": exp.DataType.NUMERIC_TYPES,
}


class _Parser(TrinoParser):
    """Leaves the functions that have a rule as they were written."""

    FUNCTIONS = {name: build for name, build in TrinoParser.FUNCTIONS.items() if name.lower() not in NAMES}  # noqa: RUF012
    FUNCTION_PARSERS = {  # noqa: RUF012
        name: parser
        for name, parser in TrinoParser.FUNCTION_PARSERS.items()
        if name.lower() not in NAMES or name == "TRIM"
    }

    def _parse_type(self, *args: Any, **options: Any) -> exp.Expr | None:
        """DECIMAL '1.50' has the digits that it shows, while a cast to decimal has no fraction."""
        if (
            self._curr
            and self._next
            and self._curr.text.upper() == "DECIMAL"
            and self._next.token_type == TokenType.STRING
        ):
            self._advance(2)
            whole, _, fraction = self._prev.text.strip().lstrip("+-").partition(".")
            return exp.cast(
                exp.Literal.string(self._prev.text), f"DECIMAL({len(whole + fraction) or 1}, {len(fraction)})"
            )
        return super()._parse_type(*args, **options)


def _tokens(sql: str) -> list[Token]:
    tokens = Trino().tokenize(sql)
    for token in tokens:
        # sqlglot takes the number 0x1F for the bytes X'1F'.
        if token.token_type == TokenType.HEX_STRING and sql[token.start] == "0":
            token.token_type, token.text = TokenType.NUMBER, str(int(token.text, 16))
    return tokens


def parse(sql: str) -> exp.Expr:
    try:
        statements = [
            each
            for each in _Parser(dialect="trino").parse(_tokens(sql), sql)
            if each and not isinstance(each, exp.Semicolon)
        ]
    except ParseError as error:
        first = error.errors[0]
        near = f'line {first["line"]}, at "{first["highlight"]}"'
        raise QueryError(
            f"The SQL has a syntax error on {near}: {first['description'].split(' but got')[0]}."
        ) from None
    except SqlglotError:
        raise QueryError("The SQL has a quote or a comment that is never closed.") from None
    if len(statements) != 1:
        raise QueryError(f"Give one SQL statement, not {len(statements)}.")
    return statements[0]


def translate(query: exp.Query, schema: Schema) -> str:
    query = query.copy()
    nodes = list(query.walk())
    for number, node in enumerate(nodes):
        node.meta["number"] = number
    typed = _typed(query, schema)
    _refuse_mixed_comparisons(typed)
    zones.mark(typed)
    _copy_notes(typed, nodes)
    clauses.mend(query)
    try:
        # Innermost first, since a rule takes its arguments as DuckDB's SQL.
        for node in reversed(list(query.walk())):
            if result := zones.mended(node) or mended(node):
                result.meta.update({key: node.meta[key] for key in ("zone", "type") if key in node.meta})
                node.replace(result)
        return duckdb_sql(query)
    except UnsupportedError as error:
        raise not_here(
            f"This query ({str(error).splitlines()[0].rstrip('.')})", "Write that part another way"
        ) from None


def _typed(query: exp.Query, schema: Schema) -> exp.Expr:
    """A copy, with the types and the sources of columns as far as sqlglot can tell them."""
    typed = query.copy()
    for call in reversed(list(typed.find_all(exp.Anonymous))):
        known_call = as_sqlglot_has_it(call)
        known_call.meta.update(call.meta)
        call.replace(known_call)
    # DuckDB has the better message for an unknown column, and a rule for a missing argument.
    with suppress(SqlglotError, AttributeError):
        known = sqlglot.MappingSchema(dict(schema), dialect="duckdb")
        return annotate_types(
            qualify(typed.copy(), dialect="trino", schema=known, quote_identifiers=False), schema=known
        )
    return typed


def _copy_notes(typed: exp.Expr, nodes: list[exp.Expr]) -> None:
    twins = {node.meta["number"]: node for node in typed.walk() if "number" in node.meta}
    # sqlglot puts a name in place of an expression that ORDER BY repeats, which leaves that one without a twin.
    alike = {nodes[number]: twin for number, twin in twins.items() if "zone" in twin.meta}
    for number, node in enumerate(nodes):
        if twin := twins.get(number) or (alike and alike.get(node)):
            node.meta.update(zone=twin.meta.get("zone"), type=twin.type and twin.type.this)


def _refuse_mixed_comparisons(typed: exp.Expr) -> None:
    """DuckDB converts text to compare it. Athena refuses, and a query that works here should work there."""
    for node in typed.find_all(exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between, exp.In):
        found = [
            name for name, kinds in _FAMILIES.items() if any(side.is_type(*kinds) for side in node.iter_expressions())
        ]
        if len(found) > 1 and found[0] == "text":
            fix = (
                "Write a date as DATE '2026-01-31'"
                if found[1] != "a number"
                else "Put text in quotes and numbers without"
            )
            raise QueryError(f"Athena cannot compare text with {found[1]}: {node.sql('trino')}. {fix}, or use CAST.")
