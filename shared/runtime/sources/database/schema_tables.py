"""Lists the tables of a PostgreSQL schema or a MySQL database."""

import re
from typing import Any, NamedTuple

from runtime.sources.database.connection import Database, query_rows, query_value
from runtime.sources.database.dialects import POSTGRES

# A partition is read through its table. A table of an extension, such as PostGIS's spatial_ref_sys, is not the user's.
_POSTGRES_TABLES = """
SELECT relname,
    CASE WHEN relkind IN ('v', 'm') THEN 'view' WHEN relkind = 'f' THEN 'foreign table'
        WHEN relispartition THEN 'partition'
        WHEN EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid) THEN 'child table'
        WHEN EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
        THEN 'table of an extension'
        ELSE 'table' END,
    obj_description(c.oid, 'pg_class')
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE nspname = ? AND relkind IN ('r', 'p', 'v', 'm', 'f') ORDER BY relname"""

_MYSQL_TABLES = """
SELECT table_name, if(table_type = 'VIEW', 'view', 'table'), if(table_type = 'VIEW', NULL, table_comment)
FROM information_schema.tables
WHERE table_schema = ? AND table_type IN ('BASE TABLE', 'SYSTEM VERSIONED', 'VIEW') ORDER BY table_name"""


class SchemaTable(NamedTuple):
    schema: str
    name: str
    kind: str
    """This is "table" for a table that a dataset of the whole schema should read."""
    comment: str | None

    @property
    def reference(self) -> str:
        """The name as `database.tables` takes it."""
        return ".".join(map(_quote_if_needed, (self.schema, self.name)))


def _quote_if_needed(name: str) -> str:
    """A name without quotes would also be looked up in lower case, which may be another table."""
    return name if re.fullmatch(r"[\w$ -]+", name) and name == name.lower() else '"' + name.replace('"', '""') + '"'


def list_tables(database: Database, connection: Any, schema: str) -> list[SchemaTable]:
    sql = _POSTGRES_TABLES if database.dialect is POSTGRES else _MYSQL_TABLES
    return [SchemaTable(schema, *row) for row in query_rows(connection, sql, schema)]


def default_schema(database: Database, connection: Any) -> str:
    return query_value(connection, f"SELECT {'current_schema' if database.dialect is POSTGRES else 'database'}()")


def matches_glob(table: SchemaTable, pattern: str) -> bool:
    """A pattern may leave out the schema. Its only special characters are * and ?."""
    regex = re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")
    names = (table.name, f"{table.schema}.{table.name}", table.reference)
    return any(re.fullmatch(regex, name, re.IGNORECASE | re.DOTALL) for name in names)


def locate_tables(database: Database, connection: Any, references: list[str]) -> dict[str, list[tuple[str, str]]]:
    """Returns, for each name in the config, the schemas and tables that it may stand for, in order of preference."""
    schema = default_schema(database, connection)
    return {
        reference: [
            (qualifiers[-1] if qualifiers else schema, name)
            for *qualifiers, name in database.table_name_variants(connection, reference)
        ]
        for reference in references
    }


def find_new_tables(database: Database, connection: Any, known: list[str], ignored: list[str]) -> list[SchemaTable]:
    """Returns the tables that are neither known nor ignored, in the schemas of the known tables."""
    candidates = {name for names in locate_tables(database, connection, known).values() for name in names}
    schemas = sorted({schema for schema, _ in candidates})
    return [
        table
        for schema in schemas
        for table in list_tables(database, connection, schema)
        if table.kind == "table"
        and (table.schema, table.name) not in candidates
        and not any(matches_glob(table, pattern) for pattern in ignored)
    ]
