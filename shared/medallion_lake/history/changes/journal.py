"""Every change that a history has received, in `<table>/_journal/`: its columns, and those of `FACTS`."""

from dataclasses import asdict, dataclass, field
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.history.schema import StoredHistory
from medallion_lake.history.schema_evolution import Fit
from medallion_lake.tables.parts import ParquetParts
from medallion_lake.tables.side_files import journal_parts

FACTS = ("__at", "__order", "__kind", "__lacks")
"""
A change's time; a struct that orders those of one time; its kind; and the columns whose values it leaves as they were.
The kinds are `row`, `delete`, `truncate` of all keys, `read` by a feed's snapshot, and `moved` here from another key.
`seeds.py` has the kinds that stand for the history before its first change.
"""
NO_ORDER = "none"
"""The only field of an `__order` that has nothing to say, since Parquet takes no empty struct."""

_FORMAT_3_FIELDS = ("last_snapshot", "has_early_changes", "is_unverified", "is_lost")


@dataclass
class Contents:
    """What an entry says of the journal, so that a load need not look for what is not there."""

    parts: list[str] = field(default_factory=list)
    order: list[str] = field(default_factory=list)
    """The fields of `__order`, each with its type."""
    kinds: list[str] = field(default_factory=list)
    lacking: list[str] = field(default_factory=list)
    """The columns that some change lacks, by their first names."""
    is_seeded: bool = False
    """Whether it began with versions that no change had made."""
    last_snapshot: str | None = None
    """The last date that was loaded before the first change. It is empty if seeds cannot be told from changes."""
    has_early_changes: bool = False
    """Whether a change is dated before `last_snapshot`."""
    is_unverified: bool = False
    """Whether `parts` is all that the folder held when the load log was lost. The other fields are then unknown."""
    is_lost: bool = False
    """Whether the parts were deleted, so that the table's rows have to stand in for them."""

    def stored(self) -> dict[str, Any]:
        fields = asdict(self).items()
        return {name: it for name, it in fields if name not in _FORMAT_3_FIELDS or it not in (None, False)}

    @property
    def needs_format_3(self) -> bool:
        return any(name in _FORMAT_3_FIELDS for name in self.stored())

    def take_order(self, order: T.DataType) -> None:
        """A new field is NULL in the changes so far. Without an old one, their ties would be settled anew."""
        assert isinstance(order, T.StructType)
        fields = [f"{it.name} ({it.dataType.simpleString()})" for it in order if it.name != NO_ORDER]
        if [it for it in fields if it in self.order] != self.order:
            raise LakeError(
                f"The changes so far were ordered by {', '.join(self.order)}, and these by "
                f"{', '.join(fields) or 'their time alone'}. Put that back, or use lake rebuild."
            )
        self.order = fields


parts_of = journal_parts


def read_journal(
    parts: ParquetParts, table: StoredHistory, fitted: Fit, schema: T.StructType, with_order: bool = True
) -> DataFrame:
    """
    Returns the changes in `schema`, which has the columns of the table as `fitted` leaves it, and those of `FACTS`.
    Without `with_order`, `__order` is NULL, so its stored type does not matter.
    """
    parts.require_intact()
    if not parts.names:
        return table.rows.sparkSession.range(0).select(F.lit(0)).to(schema)
    facts = [schema[name] for name in FACTS if with_order or name != "__order"]
    stored = T.StructType([*(table.layout([]) if fitted.rewrites else fitted.layout).schema, *facts])
    return parts.read(stored).toDF(*(fitted.new_names.get(it, it) for it in stored.names)).to(schema)
