"""
Implements `FOR VERSION AS OF` and `FOR TIMESTAMP AS OF`.

These clauses read the table as it was stored at the time, which differs from reading a history as of a date.
"""

import datetime as dt

import duckdb
from sqlglot import exp

from local.query import QueryError
from local.query.delta_log import DeltaLog
from local.query.dialect import translate
from local.query.duckdb_connection import Connection, delta_arguments, list_files

_HISTORY_HINT = "A history keeps all dates permanently: use WHERE DATE '2026-01-31' BETWEEN active_from AND active_to."


def resolve_version_clause(connection: Connection, clause: exp.Expr, location: str, name: str) -> int | None:
    """Returns the version that the clause names, after checking that it is readable. Returns None without a table."""
    log = DeltaLog(connection, location)
    if clause.text("kind") != "AS OF":
        raise QueryError("Write FOR VERSION AS OF 3, or FOR TIMESTAMP AS OF TIMESTAMP '2026-01-31 12:00:00'.")
    if log.latest < 0:
        return None
    if clause.text("this") == "TIMESTAMP":
        version = version_at(connection, log, clause.expression, name)
    elif clause.expression.name.isdecimal() and isinstance(clause.expression, exp.Literal):
        version = int(clause.expression.name)
    else:
        raise QueryError(f"{clause.expression.sql('trino')} is not a version. lake history lists them.")
    if version > log.latest:
        raise QueryError(f"{name} has no version {version}: its latest is {log.latest}. lake history lists them.")
    require_readable(connection, log, location, version, name)
    return version


def require_readable(connection: Connection, log: DeltaLog, location: str, version: int, name: str) -> None:
    if version < log.oldest or not _files_exist(connection, log, location, version):
        raise QueryError(
            f"Version {version} of {name} is gone: VACUUM or log clean-up has removed its files. {_HISTORY_HINT}"
        )


def version_at(connection: Connection, log: DeltaLog, moment: exp.Expr, name: str, or_after: bool = False) -> int:
    """Returns the last version written by `moment`, or with `or_after`, the first version written at or after it."""
    in_seconds = exp.Anonymous(this="to_unixtime", expressions=[exp.cast(moment, "timestamptz")])
    ((seconds,),) = connection.execute(translate(exp.select(in_seconds), {})).fetchall()
    # This uses the time recorded in each commit, because copying a warehouse changes the files' modification times.
    times = {version: commit.get("timestamp", 0) for version, commit in log.commits(log.oldest).items()}
    if or_after and seconds is not None:
        return min(
            (version for version, time in times.items() if time >= round(seconds * 1000)), default=log.latest + 1
        )
    version = max(
        (version for version, time in times.items() if seconds is not None and time <= round(seconds * 1000)),
        default=None,
    )
    if version is None:
        first = dt.datetime.fromtimestamp(min(times.values()) / 1000, dt.UTC)
        raise QueryError(
            f"The oldest version of {name} was written at {first:%Y-%m-%d %H:%M:%S} UTC, after the requested time. "
            f"{_HISTORY_HINT}"
        )
    return version


def _files_exist(connection: Connection, log: DeltaLog, location: str, version: int) -> bool:
    files = log.files(version)
    if not files.keys() <= set(list_files(connection, location, "**/*.parquet")):
        return False
    try:
        if any(add.get("deletionVector") for add in files.values()):
            connection.execute(f"FROM delta_list_files({delta_arguments(location, version)})").fetchall()
    except duckdb.IOException as error:
        if "deletion_vector" not in str(error):
            raise
        return False
    return True
