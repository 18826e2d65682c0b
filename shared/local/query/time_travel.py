"""`FOR VERSION AS OF` and `FOR TIMESTAMP AS OF`: the table as it was stored, which is not the data as of a day."""

import datetime as dt

import duckdb
from sqlglot import exp

from local.query import QueryError
from local.query.connection import Connection, delta_arguments, list_files
from local.query.delta_log import DeltaLog
from local.query.dialect import translate

_BY_DAY = "A history keeps every day for good: ask WHERE DATE '2026-01-31' BETWEEN active_from AND active_to."


def version_of(connection: Connection, clause: exp.Expr, location: str, name: str) -> int | None:
    """The version that the clause names, once it is known that it can be read. None if there is no table."""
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
    if version < log.oldest or not _has_its_files(connection, log, location, version):
        raise QueryError(
            f"Version {version} of {name} is gone: VACUUM or log clean-up has removed its files. {_BY_DAY}"
        )


def version_at(connection: Connection, log: DeltaLog, moment: exp.Expr, name: str, or_after: bool = False) -> int:
    """The last that was written by then, or else the first that was written from then on."""
    in_seconds = exp.Anonymous(this="to_unixtime", expressions=[exp.cast(moment, "timestamptz")])
    ((wanted,),) = connection.execute(translate(exp.select(in_seconds), {})).fetchall()
    # The time that a commit records, since copying a warehouse changes those of its files.
    times = {version: commit.get("timestamp", 0) for version, commit in log.commits(log.oldest).items()}
    if or_after and wanted is not None:
        return min((version for version, time in times.items() if time >= round(wanted * 1000)), default=log.latest + 1)
    version = max(
        (version for version, time in times.items() if wanted is not None and time <= round(wanted * 1000)),
        default=None,
    )
    if version is None:
        first = dt.datetime.fromtimestamp(min(times.values()) / 1000, dt.UTC)
        raise QueryError(
            f"The oldest version of {name} is of {first:%Y-%m-%d %H:%M:%S} UTC, after that time. {_BY_DAY}"
        )
    return version


def _has_its_files(connection: Connection, log: DeltaLog, location: str, version: int) -> bool:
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
