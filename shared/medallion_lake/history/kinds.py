"""
Defines the kinds of history, and the operations that each kind allows.

Readers that run without Spark also import this module.
"""

from collections.abc import Iterable
from enum import Enum

from medallion_lake.tables.load_log_entries import Entry, entries_in_effect


class HistoryKind(str, Enum):
    ABSENT = "absent"
    """There is no table yet."""
    IMPORTED = "imported"
    """The history was imported, and nothing has been loaded since."""
    SNAPSHOTS = "snapshots"
    CHANGES = "changes"
    """The history is built from changes. It may have begun with snapshots or an import."""
    PLAIN = "plain"
    """The table does not keep history."""
    UNKNOWN = "unknown"
    """The table's load log is lost or out of date."""


class Operation(Enum):
    LOAD_SNAPSHOTS = "one snapshot, a backfill, or a rebuild that keeps the earlier dates"
    REBUILD_FROM_SNAPSHOTS = "a rebuild of the whole history"
    APPLY_CHANGES = "a batch of changes, or a rebuild from changes"
    IMPORT = "an import"


_HISTORY_KINDS = {HistoryKind.ABSENT, HistoryKind.IMPORTED, HistoryKind.SNAPSHOTS, HistoryKind.CHANGES}

ALLOWED = {
    # Versions that come from changes begin between the loaded dates, and a snapshot load cannot handle such versions.
    Operation.LOAD_SNAPSHOTS: _HISTORY_KINDS - {HistoryKind.CHANGES},
    Operation.REBUILD_FROM_SNAPSHOTS: _HISTORY_KINDS,
    Operation.APPLY_CHANGES: _HISTORY_KINDS,
    Operation.IMPORT: {HistoryKind.ABSENT, HistoryKind.IMPORTED},
}
"""The kinds of table on which each operation may run."""

_REFUSAL_MESSAGES = {
    HistoryKind.PLAIN: "{path} holds a table without history. Delete it, or give the history a new name.",
    HistoryKind.UNKNOWN: (
        "{path} has lost its load log, or the load log is older than the table. Restore the table's _loads folder "
        "from the newest backup, or load with --force (force=True in Python) to start a new load log from the "
        "table's rows and journal. The new log will lack the dates on which nothing changed, because the rows do not "
        "show them."
    ),
    HistoryKind.CHANGES: (
        'The history in {path} is made from changes, and this is a snapshot. Put "changes" back in the config, or '
        "run lake rebuild to recreate the whole history."
    ),
}
_IMPORT_REFUSAL = (
    "The dataset has a history already, so nothing was imported. Import into a dataset with a new name, or delete "
    "{path} first."
)


def refusal_reason(kind: HistoryKind, operation: Operation, path: str) -> str | None:
    """Returns why the operation may not run on a table of that kind, or None if it may."""
    if kind in ALLOWED[operation]:
        return None
    message = _IMPORT_REFUSAL if operation == Operation.IMPORT else _REFUSAL_MESSAGES[kind]
    return message.format(path=path)


def kind_after(entry: Entry) -> HistoryKind:
    """Returns the table's kind after the load or the import that the entry records."""
    if not entry.business_key:
        return HistoryKind.PLAIN
    if entry.journal:
        return HistoryKind.CHANGES
    return HistoryKind.IMPORTED if entry.operation == "import" else HistoryKind.SNAPSHOTS


def kind_of(exists: bool, last: Entry | None, entries: Iterable[Entry]) -> HistoryKind:
    """Returns a table's kind from its load log. `last` is the entry in effect, and `entries` is newest first."""
    if not exists:
        return HistoryKind.ABSENT
    if not last:
        return HistoryKind.UNKNOWN
    if last.operation in ("restore", "maintenance"):
        return kind_after(next(entries_in_effect(entries), last))
    return kind_after(last)
