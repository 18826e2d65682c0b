"""Finds a Debezium change's commit time and its position in the database's log. This module runs on the executors."""

import re
from typing import Any

from medallion_lake.history.changes.ordering.position import SEPARATOR, Position, complete_coordinates

Message = dict[str, Any]

# The fields of `source` that locate a change in the log. In order, they are for PostgreSQL, MySQL or MariaDB, SQL
# Server or Db2, and Oracle.
_COORDINATE_FIELDS = (
    ("lsn",),
    ("file", "pos", "row"),
    ("commit_lsn", "change_lsn", "event_serial_no"),
    ("commit_scn", "scn"),
)


def read_commit_time(message: Message) -> int | None:
    """
    Returns the commit time in microseconds. Some connectors report time 0 for a snapshot's rows, and those rows get the
    time at which they were read.
    """
    source = message["source"]
    # Oracle's ts_ms is the statement's time. A snapshot's row may have the commit time of an unrelated transaction.
    committed = int(source.get("commit_ts_ms") or 0) * 1000 if message["op"] != "r" else 0
    micros = committed or _timestamp_micros(source) or _timestamp_micros(message)
    if micros is not None and not 0 <= micros < 1 << 57:
        raise ValueError
    return micros


def read_log_position(message: Message, base_position: Position) -> Position:
    """Returns the change's position. `base_position` supplies the fields that the message does not contain."""
    source = message["source"]
    names = next((names for names in _COORDINATE_FIELDS if any(source.get(name) for name in names)), ())
    # A binlog file's name ends in its number.
    coordinates = complete_coordinates(_sortable(*(str(source.get(name) or "").rpartition(".")[2] for name in names)))
    position = base_position._replace(
        coordinates=coordinates, sequence=_sequence(message), read_micros=_timestamp_micros(message)
    )
    if message["op"] == "r":
        # A snapshot's row belongs to no transaction, and has the server id 0.
        return position
    gtid = _replace_separators(source.get("gtid") or "")
    server_id = _replace_separators(source.get("server_id") or "").lstrip("0")
    # Clones of a server may share its server id. A MySQL GTID begins with a UUID, which clones do not share.
    uuid = gtid.partition(":")[0] if ":" in gtid else ""
    return position._replace(server=f"{server_id} {uuid}".strip(), gtid=gtid)


def _timestamp_micros(part: Message) -> int | None:
    return int(part.get("ts_us") or 0) or int(part.get("ts_ms") or 0) * 1000 or None


def _sequence(message: Message) -> str:
    """
    Returns the change's sequence number within its transaction, or an empty string if there is none.

    Oracle numbers a transaction's changes. Other connectors do so with provide.transaction.metadata.
    """
    source = message["source"]
    if number := source.get("txSeq") or (message.get("transaction") or {}).get("total_order"):
        return _sortable(str(number))
    return _sortable(str(source["rs_id"]).strip(), str(source.get("ssn") or 0)) if source.get("rs_id") else ""


def _sortable(*parts: str) -> str:
    return "/".join(part.zfill(20) if part.isdigit() else _replace_separators(part) for part in parts)


def _replace_separators(value: object) -> str:
    return re.sub(f"[{SEPARATOR}/]", "_", str(value))
