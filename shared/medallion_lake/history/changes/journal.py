"""
Reads the journal in `<table>/_journal/`, which holds every change that a history has received. A journal row has the
history's columns and the `JOURNAL_COLUMNS`.
"""

from dataclasses import asdict, dataclass, field
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.history.schema import StoredHistory
from medallion_lake.history.schema_evolution import SchemaPlan
from medallion_lake.tables.parts import ParquetParts

JOURNAL_COLUMNS = ("__at", "__order", "__kind", "__lacks")
"""
The columns that describe a change: its time, a struct that orders changes of the same time, its kind, and the columns
that it leaves unchanged.

The kinds are `row`, `delete`, `truncate` (deletes all keys), `read` (from a feed's initial snapshot) and `moved` (from
another key). `seeds.py` defines the kinds that represent the history before its first change.
"""
NO_ORDER = "none"
"""The placeholder field of an `__order` that has no other field, because Parquet cannot store an empty struct."""

_FORMAT_3_FIELDS = ("last_snapshot", "has_early_changes", "is_unverified", "is_lost")


@dataclass
class JournalSummary:
    """The summary of the journal in a load log entry, which lets a load skip work. The fields are stored JSON keys."""

    parts: list[str] = field(default_factory=list)
    order: list[str] = field(default_factory=list)
    """The fields of `__order`, each with its type."""
    kinds: list[str] = field(default_factory=list)
    lacking: list[str] = field(default_factory=list)
    """The original names of the columns that at least one change lacks."""
    is_seeded: bool = False
    """Whether the journal began with versions that came from snapshots or an import."""
    last_snapshot: str | None = None
    """The last date that was loaded before the first change. It is empty if seeds cannot be told from changes."""
    has_early_changes: bool = False
    """Whether a change is dated before `last_snapshot`."""
    is_unverified: bool = False
    """Whether the load log was lost, so `parts` lists every part in the folder and the other fields are unknown."""
    is_lost: bool = False
    """Whether the parts were deleted, so that the table's rows have to replace them."""

    def to_dict(self) -> dict[str, Any]:
        fields = asdict(self).items()
        return {name: value for name, value in fields if name not in _FORMAT_3_FIELDS or value not in (None, False)}

    @property
    def needs_format_3(self) -> bool:
        return any(name in _FORMAT_3_FIELDS for name in self.to_dict())

    def update_order(self, order: T.DataType) -> None:
        """
        Records the fields that order the new changes. A field may be added, and is NULL in earlier changes. Removing a
        field is refused, because ties between earlier changes would then be broken differently.
        """
        assert isinstance(order, T.StructType)
        order_fields = [f"{key.name} ({key.dataType.simpleString()})" for key in order if key.name != NO_ORDER]
        if [key for key in order_fields if key in self.order] != self.order:
            raise LakeError(
                f"The changes so far were ordered by {', '.join(self.order)}, but the new changes are ordered by "
                f"{', '.join(order_fields) or 'their time alone'}. Change the ordering back, or run lake rebuild."
            )
        self.order = order_fields


def read_journal(
    parts: ParquetParts, table: StoredHistory, plan: SchemaPlan, schema: T.StructType, with_order: bool = True
) -> DataFrame:
    """
    Returns the changes in `schema`, which has the table's columns after `plan`, and the `JOURNAL_COLUMNS`. If
    `with_order` is false, `__order` is NULL, so its stored type does not matter.
    """
    parts.require_intact()
    if not parts.names:
        return table.rows.sparkSession.range(0).select(F.lit(0)).to(schema)
    journal_fields = [schema[name] for name in JOURNAL_COLUMNS if with_order or name != "__order"]
    stored_schema = T.StructType(
        [*(table.history_schema([]) if plan.rewrites else plan.schema).struct_type, *journal_fields]
    )
    return parts.read(stored_schema).toDF(*(plan.new_names.get(name, name) for name in stored_schema.names)).to(schema)
