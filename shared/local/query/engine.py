"""DuckDB, with the tables that a statement names as views on their Delta files."""

import duckdb
from sqlglot import exp

from local.query import QueryError
from local.query.catalog import INFORMATION, Table, find, information, shown, view
from local.query.change_feed import change_feed
from local.query.connection import S3, connect
from local.query.dialect import Schema, parse, translate
from local.query.time_travel import version_of


def run(sql: str, tables: list[Table], s3: S3 | None) -> duckdb.DuckDBPyRelation:
    connection = connect(s3)
    if (listed := shown(connection, sql, tables)) is not None:
        return listed
    statement = parse(sql)
    if isinstance(statement, exp.Values):
        statement = exp.select("*").from_(statement)
    if not isinstance(statement, exp.Query):
        raise QueryError("lake query only reads: give SELECT, DESCRIBE or SHOW TABLES. Tables change through lake run.")
    # It would move what two expressions share out of the TRY or the CASE that guards it.
    connection.execute("SET disabled_optimizers = 'common_subexpressions'")
    return connection.sql(translate(statement, _attach(connection, statement, tables)))


def _attach(connection: duckdb.DuckDBPyConnection, query: exp.Query, tables: list[Table]) -> Schema:
    schema: Schema = {}
    defined = {cte.alias.lower() for cte in query.find_all(exp.CTE)}
    for reference in list(query.find_all(exp.Table)):
        name = reference.name.lower()
        if isinstance(reference.this, exp.Anonymous) and reference.this.name.lower() == "table_changes":
            table, columns = change_feed(connection, reference.this, tables)
            reference.set("db", exp.to_identifier(table["database"]))
            reference.set("this", exp.to_identifier(table["name"], quoted=True))
            schema.setdefault(table["database"], {})[table["name"]] = columns
        elif reference.db.lower() == "information_schema":
            reference.set("catalog", None)
            reference.set("db", exp.to_identifier(INFORMATION, quoted=True))
            schema.setdefault(INFORMATION, {})[name] = information(connection, name, tables)
        elif reference.db or name not in defined:
            table = find(f"{reference.db.lower()}.{name}".lstrip(".") or reference.sql(), tables)
            reference.set("catalog", None)
            version = None
            if clause := reference.args.get("version"):
                version = version_of(
                    connection, clause.pop(), table["location"], f"{table['database']}.{table['name']}"
                )
                # Each version is a view of its own, under the name that the query knows.
                reference.set("alias", reference.args.get("alias") or exp.TableAlias(this=reference.this))
                table = table | {"name": f"{table['name']}@v{version}"}
                reference.set("this", exp.to_identifier(table["name"], quoted=True))
            if table["name"] not in schema.setdefault(table["database"], {}):
                schema[table["database"]][table["name"]] = view(connection, table, version)
    return schema
