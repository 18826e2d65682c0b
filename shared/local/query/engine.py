"""Runs a statement on DuckDB, after creating a view on the Delta files of each table that the statement names."""

import duckdb
from sqlglot import exp

from local.query import QueryError
from local.query.change_feed import create_change_feed_view
from local.query.dialect import CatalogSchema, parse, translate
from local.query.duckdb_connection import S3, connect
from local.query.time_travel import resolve_version_clause
from local.query.views import (
    INFORMATION_SCHEMA,
    CatalogTable,
    create_information_table,
    create_view,
    find_table,
    run_show_statement,
)


def run_query(
    sql: str, tables: list[CatalogTable], s3: S3 | None, threads: int | None = None
) -> duckdb.DuckDBPyRelation:
    connection = connect(s3)
    if threads:
        connection.execute(f"SET threads = {threads}")
    if (listing := run_show_statement(connection, sql, tables)) is not None:
        return listing
    statement = parse(sql)
    if isinstance(statement, exp.Values):
        statement = exp.select("*").from_(statement)
    if not isinstance(statement, exp.Query):
        raise QueryError("lake query only reads: give SELECT, DESCRIBE or SHOW TABLES. Tables change through lake run.")
    # This optimizer would move a shared subexpression out of the TRY or CASE that guards it.
    connection.execute("SET disabled_optimizers = 'common_subexpressions'")
    return connection.sql(translate(statement, _create_views(connection, statement, tables)))


def _create_views(connection: duckdb.DuckDBPyConnection, query: exp.Query, tables: list[CatalogTable]) -> CatalogSchema:
    schema: CatalogSchema = {}
    cte_names = {cte.alias.lower() for cte in query.find_all(exp.CTE)}
    for reference in list(query.find_all(exp.Table)):
        name = reference.name.lower()
        if isinstance(reference.this, exp.Anonymous) and reference.this.name.lower() == "table_changes":
            table, columns = create_change_feed_view(connection, reference.this, tables)
            reference.set("db", exp.to_identifier(table["database"]))
            reference.set("this", exp.to_identifier(table["name"], quoted=True))
            schema.setdefault(table["database"], {})[table["name"]] = columns
        elif reference.db.lower() == "information_schema":
            reference.set("catalog", None)
            reference.set("db", exp.to_identifier(INFORMATION_SCHEMA, quoted=True))
            schema.setdefault(INFORMATION_SCHEMA, {})[name] = create_information_table(connection, name, tables)
        elif reference.db or name not in cte_names:
            table = find_table(f"{reference.db.lower()}.{name}".lstrip(".") or reference.sql(), tables)
            reference.set("catalog", None)
            version = None
            if clause := reference.args.get("version"):
                version = resolve_version_clause(
                    connection, clause.pop(), table["location"], f"{table['database']}.{table['name']}"
                )
                # Each version gets a separate view, aliased to the name that the query uses.
                reference.set("alias", reference.args.get("alias") or exp.TableAlias(this=reference.this))
                table = table | {"name": f"{table['name']}@v{version}"}
                reference.set("this", exp.to_identifier(table["name"], quoted=True))
            if table["name"] not in schema.setdefault(table["database"], {}):
                schema[table["database"]][table["name"]] = create_view(connection, table, version)
    return schema
