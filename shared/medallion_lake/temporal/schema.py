"""A history table's columns, and how a snapshot is fitted to them."""

import datetime as dt
import uuid
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.tables.columns import fits, nullable, quoted, require_storable, unconstrained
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
OPEN_END = dt.date(9999, 12, 31)
VERSION_NAMESPACE = uuid.UUID("6f0c1e52-8a3d-4b7e-9c41-2d5a7e90b3f8")

_CHANGE_FEED_COLUMNS = ("_change_type", "_commit_version", "_commit_timestamp")


def to_date(value: dt.date | str) -> dt.date:
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    try:
        return dt.date.fromisoformat(value)
    except (ValueError, TypeError):
        raise LakeError(f"{value!r} is not a date. Give a datetime.date or YYYY-MM-DD.") from None


def day(value: dt.date) -> Column:
    return F.expr(day_sql(value))


def day_sql(value: dt.date | None) -> str:
    """By way of text, because Py4J hands dates to Java in the JVM's time zone and calendar."""
    return f"date('{value}')" if value else "date(NULL)"


def version_id(key_text: str) -> Column:
    """The version 3 UUID of `<active_from>,<content_hash>,<key text>`. Closing a version leaves it as it is."""
    name = f"concat_ws(',', string(active_from), content_hash, {key_text})"
    # As bytes, which Spark cuts without counting characters.
    digest = f"binary(md5(X'{VERSION_NAMESPACE.hex}' || binary({name})))"
    a, b, c, d, e, f = (
        f"string(substr({digest}, {start}, {size}))"
        for start, size in ((1, 8), (9, 4), (14, 3), (17, 1), (18, 3), (21, 12))
    )
    variant = f"substr('89ab89ab89ab89ab', instr('0123456789abcdef', {d}), 1)"
    return F.expr(f"concat({a}, '-', {b}, '-3', {c}, '-', {variant}, {e}, '-', {f})")


@dataclass(frozen=True)
class Layout:
    """The key and business columns of the table as this load will leave it."""

    key: list[T.StructField]
    values: list[T.StructField]
    adds_columns: bool
    personal: Collection[str] = ()
    """Those whose values no message may show."""

    @property
    def schema(self) -> T.StructType:
        return T.StructType([*self.key, *self.values])

    def key_struct(self) -> Column:
        """Spark takes two structs for equal even where both hold a NULL."""
        return F.expr(f"struct({', '.join(quoted(field.name) for field in self.key)}) AS key")

    def row_struct(self) -> Column:
        return F.expr(f"struct({', '.join(map(quoted, self.schema.names))}) AS row")

    def key_text(self, parent: str = "") -> Column:
        return F.expr(row_text(self.key, parent))

    def content_hash(self) -> Column:
        return F.md5(F.expr(row_text(self.values))).alias("content_hash")

    def widened(self, stored: DataFrame) -> DataFrame:
        """The table's rows, with NULL in the columns that this load adds."""
        known = set(stored.columns)
        added = [field for field in self.schema if field.name not in known]
        return (
            stored.withColumns({field.name: F.lit(None).cast(field.dataType) for field in added}) if added else stored
        )


def fit_snapshot(
    incoming: DataFrame, stored: T.StructType | None, key: Sequence[str], listed: Sequence[str] | None
) -> tuple[DataFrame, Layout]:
    """The snapshot with the table's names and types. A column that only the table has is NULL in it."""
    key_names = _find(incoming, key, "business_key")
    if not key_names:
        raise LakeError("business_key is empty. Name the column, or columns, that identify a row.")
    if listed is None:
        listed = [name for name in incoming.columns if not name.lower().startswith(("meta_", "_"))]
    names = list(dict.fromkeys(key_names + _find(incoming, listed, "business_columns")))
    given = unconstrained(incoming.selectExpr(*map(quoted, names)))

    known = {field.name.lower(): field for field in stored or [] if field.name not in AUDIT_COLUMNS}
    added = []
    for field in given.schema:
        kept = known.get(field.name.lower())
        if field.name.lower() in AUDIT_COLUMNS + _CHANGE_FEED_COLUMNS:
            raise LakeError(
                f'The column "{field.name}" clashes with one that the history adds. '
                "Rename it, or leave it out of business_columns."
            )
        if not kept:
            added.append(T.StructField(field.name, nullable(field.dataType)))
        elif not fits(field.dataType, kept.dataType):
            raise LakeError(
                f'The column "{field.name}" is now {field.dataType.simpleString()}, which cannot be stored in the '
                f"table's {kept.dataType.simpleString()}. Cast it back, or give it a new name."
            )
    fields = [*known.values(), *added]
    require_storable(T.StructType(fields))
    in_key = {name.lower() for name in key_names}
    layout = Layout(
        key=[field for field in fields if field.name.lower() in in_key],
        values=[field for field in fields if field.name.lower() not in in_key],
        adds_columns=bool(added),
    )
    if maps := [field.name for field in layout.key if "map<" in field.dataType.simpleString()]:
        raise LakeError(f'The key column "{maps[0]}" holds a map, which Spark cannot compare. Make it a sorted array.')
    return given.to(layout.schema), layout


def layout_of(history: DataFrame, key: Sequence[str]) -> Layout:
    return fit_snapshot(history.drop(*AUDIT_COLUMNS), history.schema, key, [])[1]


def _find(incoming: DataFrame, names: Sequence[str], setting: str) -> list[str]:
    found, spellings = [], defaultdict(list)
    for actual in incoming.columns:
        spellings[actual.lower()].append(actual)
    for name in names:
        matches = spellings[name.lower()]
        if not matches:
            raise LakeError(
                f'{setting} names "{name}", which the snapshot lacks. Its columns are: {", ".join(incoming.columns)}.'
            )
        if len(matches) > 1:
            raise LakeError(f'Two columns are named "{name}". Rename or drop one.')
        found += matches
    return found
