"""Defines a history table's columns, hashes and version ids."""

import datetime as dt
import uuid
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from delta import DeltaTable
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.history.column_flags import ColumnFlags
from medallion_lake.history.grain import DAY, TIMESTAMP, Grain
from medallion_lake.tables.columns import drop_constraints, quote_name
from medallion_lake.tables.gold import get_table_properties
from medallion_lake.tables.row_text import row_text

AUDIT_COLUMNS = (
    "version_id",
    "content_hash",
    "active_from",
    "active_to",
    "status",
    "run_date",
    "run_id",
    "source_file",
    "updated_at",
)
DATE_COLUMN = "__date"
"""In a DataFrame that holds several snapshots, this column has the date or time of each row's snapshot, as text."""
OPEN_END = dt.date(9999, 12, 31)
VERSION_NAMESPACE = uuid.UUID("6f0c1e52-8a3d-4b7e-9c41-2d5a7e90b3f8")


def to_date(value: dt.date | str) -> dt.date:
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    try:
        return dt.date.fromisoformat(value)
    except (ValueError, TypeError):
        raise LakeError(f"{value!r} is not a date. Pass a datetime.date, or a string in the form YYYY-MM-DD.") from None


def date_literal(value: dt.date) -> Column:
    return F.expr(DAY.sql(value))


def in_utc(value: Column, type_name: str) -> Column:
    """Converts a date or a time to a timestamp. A value without a zone is read as UTC, whatever the session's zone."""
    if type_name == "timestamp":
        return value
    return F.concat(value.cast("timestamp_ntz").cast("string"), F.lit("Z")).cast("timestamp")


def in_snapshots(dates: Iterable[str]) -> Column:
    """Returns a filter for the rows of the snapshots with these dates."""
    return F.expr(f"{DATE_COLUMN} IN ({', '.join(map(repr, dates))})")


def grain_of(history: DataFrame) -> Grain:
    return TIMESTAMP if ("active_from", "timestamp") in history.dtypes else DAY


def version_id(key_text: str, grain: Grain) -> Column:
    """Returns the version 3 UUID of `<active_from>,<content_hash>,<key text>`. Closing a version keeps its id."""
    name = f"concat_ws(',', {grain.id_text_sql('active_from')}, content_hash, {key_text})"
    # The digest is binary, so that Spark can take substrings without counting characters.
    digest = f"binary(md5(X'{VERSION_NAMESPACE.hex}' || binary({name})))"
    a, b, c, d, e, f = (
        f"string(substr({digest}, {start}, {size}))"
        for start, size in ((1, 8), (9, 4), (14, 3), (17, 1), (18, 3), (21, 12))
    )
    variant = f"substr('89ab89ab89ab89ab', instr('0123456789abcdef', {d}), 1)"
    return F.expr(f"concat({a}, '-', {b}, '-3', {c}, '-', {variant}, {e}, '-', {f})")


@dataclass(frozen=True)
class HistorySchema:
    """The key and value columns of a history, without the audit columns. It builds the expressions that hash them."""

    key: list[T.StructField]
    values: list[T.StructField]
    flags: ColumnFlags = field(default_factory=ColumnFlags)
    pii_columns: Collection[str] = ()
    """The columns whose values must be masked in messages."""
    grain: Grain = DAY

    @property
    def struct_type(self) -> T.StructType:
        return T.StructType([*self.key, *self.values])

    @property
    def tracked(self) -> list[T.StructField]:
        return [field for field in self.values if field.name.lower() not in self.flags.untracked]

    @property
    def untracked(self) -> list[T.StructField]:
        return [field for field in self.values if field.name.lower() in self.flags.untracked]

    def key_struct(self) -> Column:
        """Returns the key as a struct, because Spark treats two structs as equal even if both contain a NULL."""
        return F.expr(f"struct({', '.join(quote_name(field.name) for field in self.key)}) AS key")

    def row_struct(self) -> Column:
        return F.expr(f"struct({', '.join(map(quote_name, self.struct_type.names))}) AS row")

    def key_text(self, parent: str = "") -> Column:
        return F.expr(row_text(self.key, parent, self.flags.original_name))

    def content_hash(self) -> Column:
        return self.hash_of(self.tracked).alias("content_hash")

    def untracked_hash(self, parent: str = "") -> Column:
        return (self.hash_of(self.untracked, parent) if self.untracked else F.lit("")).alias("untracked_hash")

    def recompute_ids(self, versions: DataFrame) -> DataFrame:
        """Returns the stored versions with `content_hash` and `version_id` computed again."""
        versions = versions.withColumns({"content_hash": self.content_hash(), "version_id": self.key_text()})
        return versions.withColumn("version_id", version_id("version_id", self.grain))

    def hash_of(self, fields: Sequence[T.StructField], parent: str = "") -> Column:
        return F.md5(F.expr(row_text(fields, parent, self.flags.original_name)))


@dataclass(frozen=True)
class StoredHistory:
    """A history's stored versions, and the column flags from its table properties."""

    rows: DataFrame
    flags: ColumnFlags

    @staticmethod
    def of(table: DeltaTable) -> "StoredHistory":
        return StoredHistory(table.toDF(), ColumnFlags.from_properties(get_table_properties(table)))

    def history_schema(self, key: Sequence[str]) -> HistorySchema:
        fields = [field for field in drop_constraints(self.rows).schema if field.name not in AUDIT_COLUMNS]
        in_key = {name.lower() for name in key}
        return HistorySchema(
            [field for field in fields if field.name.lower() in in_key],
            [field for field in fields if field.name.lower() not in in_key],
            self.flags,
            grain=grain_of(self.rows),
        )


def read_history_schema(table: DeltaTable, key: Sequence[str]) -> HistorySchema:
    return StoredHistory.of(table).history_schema(key)
