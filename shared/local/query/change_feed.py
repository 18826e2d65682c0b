"""`table_changes('<table>', from, to)`: the rows that a table's commits inserted, updated and deleted."""

from typing import Any
from urllib.parse import unquote

from sqlglot import exp

from local.query import QueryError
from local.query.catalog import Table, columns_of, find, view
from local.query.connection import Connection, delta_arguments, identifier, list_files, literal, patterns
from local.query.delta_log import DeltaLog
from local.query.time_travel import require_readable, version_at

_USAGE = "Write table_changes('pp_dw_gold.items', 3, 5), with versions or timestamps. The last may be left out."


def change_feed(connection: Connection, call: exp.Anonymous, tables: list[Table]) -> tuple[Table, dict[str, str]]:
    """Makes it a view, in the columns that the table has at its end. Returns that view, and its columns."""
    name, *ends = call.expressions or [exp.Null()]
    if not (name.is_string and 1 <= len(ends) <= 2):
        raise QueryError(_USAGE)
    bare = [it for it in tables if it["name"] == name.name.lower()]
    table = bare[0] if len(bare) == 1 else find(name.name.lower(), tables)
    full, log = f"{table['database']}.{table['name']}", DeltaLog(connection, table["location"])
    view(connection, table)
    first = _version(connection, log, ends[0], full, is_first=True)
    last = _version(connection, log, ends[1], full, is_first=False) if ends[1:] else log.latest
    if max(first - 1, last) > log.latest or first > last + 1:
        raise QueryError(f"{full} has no versions from {first} to {last}: its latest is {log.latest}.")
    rows = f"delta_scan({delta_arguments(table['location'], last)})"
    kinds = dict(connection.execute(f"SELECT column_name, column_type FROM (DESCRIBE FROM {rows})").fetchall())
    parts = [
        f"SELECT *, '' AS _change_type, 0::BIGINT AS _commit_version, now() AS _commit_timestamp FROM {rows} LIMIT 0"
    ]
    for version, actions in log.actions(first, last, full).items():
        millis = next((it["commitInfo"]["timestamp"] for it in actions if "commitInfo" in it), 0)
        facts = f"{version} AS _commit_version, to_timestamp({millis} / 1e3) AS _commit_timestamp"
        parts += [f"SELECT *, {facts} FROM ({it})" for it in _changes(connection, log, table, version, actions)]
    made = table | {"name": f"{table['name']}@{first}-{last}"}
    listed = ", ".join(f"{identifier(it)}::{kind} AS {identifier(it)}" for it, kind in kinds.items())
    target = f"{identifier(made['database'])}.{identifier(made['name'])}"
    connection.execute(
        f"CREATE OR REPLACE VIEW {target} AS SELECT {listed}, _change_type, _commit_version, _commit_timestamp "
        f"FROM ({' UNION ALL BY NAME '.join(f'({it})' for it in parts)})"
    )
    return made, columns_of(connection, target)


def _version(connection: Connection, log: DeltaLog, given: exp.Expr, name: str, is_first: bool) -> int:
    if isinstance(given, exp.Literal) and given.name.isdecimal():
        return int(given.name)
    if isinstance(given, exp.Literal | exp.Neg) and not given.is_string:
        raise QueryError(_USAGE)
    return version_at(connection, log, given, name, or_after=is_first)


def _changes(
    connection: Connection, log: DeltaLog, table: Table, version: int, actions: list[dict[str, Any]]
) -> list[str]:
    """A commit that wrote no change files tells by the files that it added and removed."""
    location, name = table["location"], f"{table['database']}.{table['name']}"
    if written := [it["cdc"] for it in actions if "cdc" in it]:
        if not {unquote(it["path"]) for it in written} <= set(list_files(connection, location, "**/*.parquet")):
            raise QueryError(f"The changes of version {version} of {name} are gone: VACUUM has removed their files.")
        return [
            f"SELECT {', '.join(['*', *_constants(it)])} FROM read_parquet("
            f"{literal(patterns(location, [unquote(it['path'])])[0])}, hive_partitioning = false)"
            for it in written
        ]
    added, removed = (
        {it[kind]["path"].rpartition("/")[2] for it in actions if it.get(kind, {}).get("dataChange")}
        for kind in ("add", "remove")
    )

    def rows(files: set[str], at: int) -> str:
        require_readable(connection, log, location, at, name)
        scan = f"delta_scan({delta_arguments(location, at)}, filename = '__file')"
        return (
            f"SELECT * EXCLUDE (__file) FROM {scan} WHERE parse_filename(__file) IN ({', '.join(map(literal, files))})"
        )

    # A file that is in both has a new deletion vector.
    both, found = added & removed, []
    for kind, files, at, other in (("insert", added, version, version - 1), ("delete", removed, version - 1, version)):
        if files:
            kept = f" EXCEPT ALL {rows(both, other)}" if both else ""
            found.append(f"SELECT *, '{kind}' AS _change_type FROM ({rows(files, at)}{kept})")
    return found


def _constants(file: dict[str, Any]) -> list[str]:
    values = file["partitionValues"].items()
    return [f"{'NULL' if it is None else literal(it)} AS {identifier(name)}" for name, it in values]
