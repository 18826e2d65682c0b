"""Implements `table_changes('<table>', from, to)`, the rows that a table's commits inserted, updated and deleted."""

from typing import Any
from urllib.parse import unquote

from sqlglot import exp

from local.query import QueryError
from local.query.delta_log import DeltaLog
from local.query.duckdb_connection import (
    Connection,
    delta_arguments,
    escaped_paths,
    list_files,
    literal,
    quote_identifier,
)
from local.query.time_travel import require_readable, version_at
from local.query.views import CatalogTable, create_view, describe_columns, find_table

_USAGE = "Write table_changes('pp_dw_gold.items', 3, 5), with versions or timestamps. The end is optional."


def create_change_feed_view(
    connection: Connection, call: exp.Anonymous, tables: list[CatalogTable]
) -> tuple[CatalogTable, dict[str, str]]:
    """Creates a view of the changes, with the table's schema at the last version. Returns the view and its columns."""
    name, *bounds = call.expressions or [exp.Null()]
    if not (name.is_string and 1 <= len(bounds) <= 2):
        raise QueryError(_USAGE)
    same_name = [candidate for candidate in tables if candidate["name"] == name.name.lower()]
    table = same_name[0] if len(same_name) == 1 else find_table(name.name.lower(), tables)
    full_name = f"{table['database']}.{table['name']}"
    log = DeltaLog(connection, table["location"])
    create_view(connection, table)
    first = _resolve_version(connection, log, bounds[0], full_name, is_first=True)
    last = _resolve_version(connection, log, bounds[1], full_name, is_first=False) if bounds[1:] else log.latest
    if max(first - 1, last) > log.latest or first > last + 1:
        raise QueryError(f"{full_name} has no versions from {first} to {last}: its latest is {log.latest}.")
    rows = f"delta_scan({delta_arguments(table['location'], last)})"
    column_types = dict(connection.execute(f"SELECT column_name, column_type FROM (DESCRIBE FROM {rows})").fetchall())
    parts = [
        f"SELECT *, '' AS _change_type, 0::BIGINT AS _commit_version, now() AS _commit_timestamp FROM {rows} LIMIT 0"
    ]
    for version, actions in log.actions(first, last, full_name).items():
        millis = next((action["commitInfo"]["timestamp"] for action in actions if "commitInfo" in action), 0)
        commit_columns = f"{version} AS _commit_version, to_timestamp({millis} / 1e3) AS _commit_timestamp"
        parts += [
            f"SELECT *, {commit_columns} FROM ({query})"
            for query in _change_queries(connection, log, table, version, actions)
        ]
    feed_view = table | {"name": f"{table['name']}@{first}-{last}"}
    select_list = ", ".join(
        f"{quote_identifier(column)}::{kind} AS {quote_identifier(column)}" for column, kind in column_types.items()
    )
    target = f"{quote_identifier(feed_view['database'])}.{quote_identifier(feed_view['name'])}"
    connection.execute(
        f"CREATE OR REPLACE VIEW {target} AS SELECT {select_list}, _change_type, _commit_version, _commit_timestamp "
        f"FROM ({' UNION ALL BY NAME '.join(f'({part})' for part in parts)})"
    )
    return feed_view, describe_columns(connection, target)


def _resolve_version(connection: Connection, log: DeltaLog, bound: exp.Expr, name: str, is_first: bool) -> int:
    if isinstance(bound, exp.Literal) and bound.name.isdecimal():
        return int(bound.name)
    if isinstance(bound, exp.Literal | exp.Neg) and not bound.is_string:
        raise QueryError(_USAGE)
    return version_at(connection, log, bound, name, or_after=is_first)


def _change_queries(
    connection: Connection, log: DeltaLog, table: CatalogTable, version: int, actions: list[dict[str, Any]]
) -> list[str]:
    """Returns queries for a commit's changes. Without change files, they are derived from added and removed files."""
    location = table["location"]
    name = f"{table['database']}.{table['name']}"
    if change_files := [action["cdc"] for action in actions if "cdc" in action]:
        if not {unquote(file["path"]) for file in change_files} <= set(
            list_files(connection, location, "**/*.parquet")
        ):
            raise QueryError(f"The changes of version {version} of {name} are gone: VACUUM has removed their files.")
        return [
            f"SELECT {', '.join(['*', *_partition_columns(file)])} FROM read_parquet("
            f"{literal(escaped_paths(location, [unquote(file['path'])])[0])}, hive_partitioning = false)"
            for file in change_files
        ]
    added, removed = (
        {action[kind]["path"].rpartition("/")[2] for action in actions if action.get(kind, {}).get("dataChange")}
        for kind in ("add", "remove")
    )

    def rows(files: set[str], at_version: int) -> str:
        require_readable(connection, log, location, at_version, name)
        scan = f"delta_scan({delta_arguments(location, at_version)}, filename = '__file')"
        return (
            f"SELECT * EXCLUDE (__file) FROM {scan} WHERE parse_filename(__file) IN ({', '.join(map(literal, files))})"
        )

    # A file that is both added and removed has a new deletion vector.
    both = added & removed
    queries = []
    for kind, files, at_version, other_version in (
        ("insert", added, version, version - 1),
        ("delete", removed, version - 1, version),
    ):
        if files:
            except_clause = f" EXCEPT ALL {rows(both, other_version)}" if both else ""
            queries.append(f"SELECT *, '{kind}' AS _change_type FROM ({rows(files, at_version)}{except_clause})")
    return queries


def _partition_columns(file: dict[str, Any]) -> list[str]:
    values = file["partitionValues"].items()
    return [f"{'NULL' if value is None else literal(value)} AS {quote_identifier(name)}" for name, value in values]
