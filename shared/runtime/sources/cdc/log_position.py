"""When one of Debezium's changes was committed, and where it is in the database's log. The executors run this."""

import re
from typing import Any

from medallion_lake.history.changes.ordering.position import SEPARATOR, Position, comparable

Message = dict[str, Any]

# The fields of `source` for PostgreSQL, MySQL or MariaDB, SQL Server or Db2, and Oracle.
_PLACES = (("lsn",), ("file", "pos", "row"), ("commit_lsn", "change_lsn", "event_serial_no"), ("commit_scn", "scn"))


def time_of(message: Message) -> int | None:
    """Returns microseconds. Some connectors date a snapshot's rows 0, and those get the time of their reading."""
    source = message["source"]
    # Oracle's ts_ms is the statement's time. A snapshot's row may have the commit time of an unrelated transaction.
    committed = int(source.get("commit_ts_ms") or 0) * 1000 if message["op"] != "r" else 0
    micros = committed or _micros(source) or _micros(message)
    if micros is not None and not 0 <= micros < 1 << 57:
        raise ValueError
    return micros


def position_of(message: Message, arrival: Position) -> Position:
    """`arrival` has the fields that the message itself does not give."""
    source = message["source"]
    names = next((names for names in _PLACES if any(source.get(name) for name in names)), ())
    # A binlog file's name ends in its number.
    place = comparable(_sortable(*(str(source.get(name) or "").rpartition(".")[2] for name in names)))
    position = arrival._replace(place=place, sequence=_sequence(message), read_micros=_micros(message))
    if message["op"] == "r":
        # A snapshot's row belongs to no transaction, and has the server id 0.
        return position
    gtid = _plain(source.get("gtid") or "")
    server_id = _plain(source.get("server_id") or "").lstrip("0")
    # Copies of a server may share its id. MySQL's GTID begins with a UUID that they do not share.
    uuid = gtid.partition(":")[0] if ":" in gtid else ""
    return position._replace(server=f"{server_id} {uuid}".strip(), gtid=gtid)


def _micros(part: Message) -> int | None:
    return int(part.get("ts_us") or 0) or int(part.get("ts_ms") or 0) * 1000 or None


def _sequence(message: Message) -> str:
    """Oracle numbers a transaction's changes. Any connector does with provide.transaction.metadata."""
    source = message["source"]
    if number := source.get("txSeq") or (message.get("transaction") or {}).get("total_order"):
        return _sortable(str(number))
    return _sortable(str(source["rs_id"]).strip(), str(source.get("ssn") or 0)) if source.get("rs_id") else ""


def _sortable(*parts: str) -> str:
    return "/".join(it.zfill(20) if it.isdigit() else _plain(it) for it in parts)


def _plain(value: object) -> str:
    return re.sub(f"[{SEPARATOR}/]", "_", str(value))
