"""Describes a few of a load's keys and the columns that changed, for errors, warnings and dry runs."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.schema import HistorySchema
from medallion_lake.history.snapshot.diff import Diff
from medallion_lake.tables.columns import quote_name
from medallion_lake.tables.pii import mask_column
from medallion_lake.tables.row_text import value_text

_MAX_EXAMPLE_KEYS = 5
_MAX_VALUE_LENGTH = 60
_SAMPLED_KEYS = 1000


def describe_conflicts(diff: Diff, schema: HistorySchema) -> list[str]:
    """Returns a line for each of the first few keys that the snapshot has more than once with different values."""
    texts = [F.expr(f"struct({value_text(quote_name(field.name), field.dataType)})") for field in schema.values]
    groups = (
        _incoming_rows(diff)
        .filter(schema.key_text().isin(_first_keys(diff, schema, "conflicting")))
        .groupBy(schema.key_text().alias("__key"))
        .agg(
            F.first(display_values(schema.key, schema)),
            F.count("*"),
            F.array(*[F.min(text) != F.max(text) for text in texts]),
        )
    )
    lines = []
    for _, key, rows, differs in sorted(groups.collect()):
        columns = ", ".join(_selected_names(schema.values, differs))
        lines.append(f"{describe_key(schema, key)} ({rows:,} rows, differing in {columns})")
    return lines


def describe_examples(diff: Diff, in_effect: DataFrame | None, schema: HistorySchema) -> list[str]:
    """Returns a line for each of the first few keys of each kind of change."""
    keys = {key: kind for kind in ("new", "changed", "expired", "refreshed") for key in _first_keys(diff, schema, kind)}

    def rows_of(frame: DataFrame | None) -> dict[str, Row]:
        if frame is None:
            return {}
        example_rows = frame.filter(schema.key_text().isin(list(keys)))
        shown = example_rows.select(
            schema.key_text(),
            display_values(schema.key, schema).alias("key"),
            display_values(schema.values, schema).alias("texts"),
            _digests(schema.values).alias("digests"),
        )
        return {row[0]: row for row in shown.distinct().collect()}

    after, before = rows_of(_incoming_rows(diff)), rows_of(in_effect)
    lines = []
    for key, kind in keys.items():
        old, new = before.get(key), after.get(key)
        if either := new or old:
            lines.append(f"{kind} {describe_key(schema, either['key'])}")
        if old and new:
            cells = zip(schema.values, old["texts"], new["texts"], old["digests"], new["digests"], strict=True)
            relevant = schema.tracked if kind == "changed" else schema.untracked
            lines[-1] += ": " + ", ".join(
                f"{field.name} {old_text} -> {new_text}"
                for field, old_text, new_text, old_digest, new_digest in cells
                if old_digest != new_digest and field in relevant
            )
    return lines


def changed_pairs(diff: Diff, in_effect: DataFrame | None, schema: HistorySchema) -> DataFrame:
    """Returns the `old` and the `new` row of each changed key."""
    assert in_effect, "a new table has no changed key"
    incoming = diff.versions.filter("is_first_row AND kind = 'changed'").selectExpr("key", "row AS new")
    return in_effect.select(schema.key_struct(), schema.row_struct().alias("old")).join(incoming, "key", "inner")


def count_changed_columns(pairs: DataFrame, schema: HistorySchema) -> list[tuple[str, int]]:
    """Returns each changed column with the number of keys in which it changed, most frequent first."""
    sides = _digests(schema.tracked, "old."), _digests(schema.tracked, "new.")
    cells = pairs.select(F.posexplode(F.zip_with(*sides, lambda old, new: ~old.eqNullSafe(new))))
    counts = cells.filter("col").groupBy("pos").count().sort(F.desc("count"), "pos").collect()
    return [(schema.tracked[index].name, keys) for index, keys in counts]


def detect_renames(pairs: DataFrame, schema: HistorySchema, absent: list[str], added: list[str]) -> dict[str, str]:
    """
    Maps each absent column to the added column that holds most of its values, if there is such a column.

    Two thirds of the sampled values must match, because some values may have changed since the previous snapshot.
    """
    old_fields = [field for field in schema.values if field.name in absent]
    new_fields = [field for field in schema.values if field.name in added]
    sample = pairs.select(_digests(old_fields, "old."), _digests(new_fields, "new.")).limit(_SAMPLED_KEYS)
    non_null = Counter[int]()
    matches = Counter[tuple[int, int]]()
    for before, after in sample.collect():
        indexes = defaultdict(list)
        for index, digest in enumerate(after):
            indexes[digest].append(index)
        non_null.update(index for index, digest in enumerate(before) if digest)
        matches.update(
            (index, new_index) for index, digest in enumerate(before) if digest for new_index in indexes[digest]
        )
    renames: dict[str, str] = {}
    for (index, new_index), keys in matches.most_common():
        if keys * 3 >= non_null[index] * 2 and new_fields[new_index].name not in renames.values():
            renames.setdefault(old_fields[index].name, new_fields[new_index].name)
    return renames


def _digests(fields: Sequence[T.StructField], parent: str = "") -> Column:
    digests = [f"md5({value_text(parent + quote_name(field.name), field.dataType)})" for field in fields]
    return F.expr(f"array({', '.join(digests)})")


def _incoming_rows(diff: Diff) -> DataFrame:
    return diff.versions.filter("is_incoming").select("row.*")


def _first_keys(diff: Diff, schema: HistorySchema, kind: str) -> list[str]:
    if not getattr(diff, kind):
        return []
    first = diff.versions.filter(F.col("is_first_row") & (F.col("kind") == kind)).sort("key").limit(_MAX_EXAMPLE_KEYS)
    return [row[0] for row in first.select(schema.key_text("key")).collect()]


def display_values(fields: Sequence[T.StructField], schema: HistorySchema) -> Column:
    """Returns an array of the fields' values as text for messages, with PII masked and long values truncated."""
    texts = [F.coalesce(mask_column(field.name, schema.pii_columns).cast("string"), F.lit("NULL")) for field in fields]
    return F.array(*[F.when(text == "", "''").otherwise(text.substr(1, _MAX_VALUE_LENGTH)) for text in texts])


def describe_key(schema: HistorySchema, values: list[str]) -> str:
    return ", ".join(f"{field.name}={value}" for field, value in zip(schema.key, values, strict=True))


def _selected_names(fields: Sequence[T.StructField], selected: list[bool]) -> list[str]:
    return [field.name for field, is_selected in zip(fields, selected, strict=True) if is_selected]
