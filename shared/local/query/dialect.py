"""Translates Athena SQL to DuckDB SQL. sqlglot does most of the work, and rules fix the cases where results differ."""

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
from local.query.rules import FUNCTIONS_WITH_RULES, to_sqlglot_function, translate_node
from local.query.template import duckdb_sql, unsupported_error

CatalogSchema = dict[str, dict[str, dict[str, str]]]
"""Maps database, table and column to the DuckDB name of the column's type."""

_FAMILIES = {
    "text": exp.DataType.TEXT_TYPES,
    "a date or time": exp.DataType.TEMPORAL_TYPES,
    "a number": exp.DataType.NUMERIC_TYPES,
}


class _Parser(TrinoParser):
    """Parses a function that has a translation rule as an anonymous call, so that sqlglot does not rewrite it."""

    FUNCTIONS = {  # noqa: RUF012
        name: build for name, build in TrinoParser.FUNCTIONS.items() if name.lower() not in FUNCTIONS_WITH_RULES
    }
    FUNCTION_PARSERS = {  # noqa: RUF012
        name: parser
        for name, parser in TrinoParser.FUNCTION_PARSERS.items()
        if name.lower() not in FUNCTIONS_WITH_RULES or name == "TRIM"
    }

    def _parse_type(self, *args: Any, **options: Any) -> exp.Expr | None:
        """Gives the literal DECIMAL '1.50' the scale that it shows. A plain cast to decimal has a scale of 0."""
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


def _tokenize(sql: str) -> list[Token]:
    tokens = Trino().tokenize(sql)
    for token in tokens:
        # sqlglot misreads the number 0x1F as the bytes X'1F'.
        if token.token_type == TokenType.HEX_STRING and sql[token.start] == "0":
            token.token_type, token.text = TokenType.NUMBER, str(int(token.text, 16))
    return tokens


def parse(sql: str) -> exp.Expr:
    try:
        statements = [
            statement
            for statement in _Parser(dialect="trino").parse(_tokenize(sql), sql)
            if statement and not isinstance(statement, exp.Semicolon)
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


def translate(query: exp.Query, schema: CatalogSchema) -> str:
    query = query.copy()
    nodes = list(query.walk())
    for number, node in enumerate(nodes):
        node.meta["number"] = number
    typed = _annotate_copy(query, schema)
    _refuse_mixed_comparisons(typed)
    zones.annotate_zones(typed)
    _copy_annotations(typed, nodes)
    clauses.rewrite_clauses(query)
    try:
        # The innermost nodes go first, because a rule expects arguments that are already DuckDB SQL.
        for node in reversed(list(query.walk())):
            if result := zones.translate_zoned_node(node) or translate_node(node):
                result.meta.update({key: node.meta[key] for key in ("zone", "type") if key in node.meta})
                node.replace(result)
        return duckdb_sql(query)
    except UnsupportedError as error:
        raise unsupported_error(
            f"This query ({str(error).splitlines()[0].rstrip('.')})", "Write that part another way"
        ) from None


def _annotate_copy(query: exp.Query, schema: CatalogSchema) -> exp.Expr:
    """Returns a copy of the query, annotated with the types and column sources that sqlglot can infer."""
    typed = query.copy()
    for call in reversed(list(typed.find_all(exp.Anonymous))):
        known_call = to_sqlglot_function(call)
        known_call.meta.update(call.meta)
        call.replace(known_call)
    # Errors are left for later: DuckDB reports an unknown column better, and a rule reports a missing argument.
    with suppress(SqlglotError, AttributeError):
        known = sqlglot.MappingSchema(dict(schema), dialect="duckdb")
        return annotate_types(
            qualify(typed.copy(), dialect="trino", schema=known, quote_identifiers=False), schema=known
        )
    return typed


def _copy_annotations(typed: exp.Expr, nodes: list[exp.Expr]) -> None:
    twins = {node.meta["number"]: node for node in typed.walk() if "number" in node.meta}
    # When ORDER BY repeats a selected expression, sqlglot replaces it with an alias. Such an expression has no twin
    # with its number in the typed copy, so it is matched by equality.
    alike = {nodes[number]: twin for number, twin in twins.items() if "zone" in twin.meta}
    for number, node in enumerate(nodes):
        if twin := twins.get(number) or (alike and alike.get(node)):
            node.meta.update(zone=twin.meta.get("zone"), type=twin.type and twin.type.this)


def _refuse_mixed_comparisons(typed: exp.Expr) -> None:
    """
    Rejects comparisons of text with other types as Athena does, so that a query that works locally works there too.
    """
    for node in typed.find_all(exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between, exp.In):
        families = [
            name for name, kinds in _FAMILIES.items() if any(side.is_type(*kinds) for side in node.iter_expressions())
        ]
        if len(families) > 1 and families[0] == "text":
            fix = (
                "Write a date as DATE '2026-01-31'"
                if families[1] != "a number"
                else "Put text in quotes and leave numbers unquoted"
            )
            raise QueryError(f"Athena cannot compare text with {families[1]}: {node.sql('trino')}. {fix}, or use CAST.")
