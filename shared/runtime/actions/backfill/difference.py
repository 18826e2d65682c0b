"""Compares a rebuilt history with the history before the rebuild."""

from collections.abc import Iterable
from typing import NamedTuple

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.renames import Renames
from medallion_lake.history.schema import AUDIT_COLUMNS
from medallion_lake.tables.columns import quote_name
from medallion_lake.tables.pii import is_tagged_pii, mask_column
from medallion_lake.tables.row_text import row_text, value_text
from runtime.result import ColumnChange, RebuildCounts, TableResult, VersionChange
from runtime.spec import HistorySpec

_MAX_EXAMPLES = 5
_MAX_COLUMNS = 10
_MAX_VALUE_CHARACTERS = 60
_MAX_LINE_CHARACTERS = 200
_PERIOD = ("active_from", "active_to")
_BEFORE, _AFTER = -1, 1


class _Cell(NamedTuple):
    name: str
    text: str | None
    """The value as it is shown: masked and shortened."""
    digest: str | None
    """A hash of the real value, for comparisons."""


_Version = dict[str, _Cell]
"""The cells of one version, by column name in lower case."""


def compare_rebuild(
    spark: SparkSession, path: str, result: TableResult, write: HistorySpec, masked_columns: list[str]
) -> RebuildCounts:
    """
    Compares the Delta version in `result` with the previous one. Returns the counts, and sets the result's `examples`
    and `version_changes`.

    A version of a key counts as kept if its period and its tracked values are the same in both.
    """
    before, after = (
        _History(spark, path, delta_version, write, masked_columns)
        for delta_version in (result["version"] - 1, result["version"])
    )
    by_id = before.summaries(_BEFORE).union(after.summaries(_AFTER)).groupBy("id")
    # `side` is -1 before the rebuild and 1 after it, so it adds up to zero for a version that is in both histories.
    versions = by_id.agg(F.sum("side").alias("side"), F.first("line").alias("line"), F.first("start").alias("start"))
    versions = versions.localCheckpoint(eager=False)
    counts = dict(map(tuple, versions.groupBy(F.signum("side").cast("int")).count().collect()))
    rebuilt = RebuildCounts(kept=counts.get(0, 0), removed=counts.get(_BEFORE, 0), added=counts.get(_AFTER, 0))
    result["examples"] = [
        f"{sign} {row.line}"
        for side, sign in ((_BEFORE, "-"), (_AFTER, "+"))
        if counts.get(side)
        for row in versions.filter(F.signum("side") == side).sort("line").limit(_MAX_EXAMPLES).collect()
    ]
    has_differences = rebuilt["removed"] or rebuilt["added"]
    result["version_changes"] = _version_changes(versions, before, after) if has_differences else []
    return rebuilt


class _History:
    """A history as of one Delta version, with its columns under their current names."""

    def __init__(
        self, spark: SparkSession, path: str, delta_version: int, write: HistorySpec, masked_columns: list[str]
    ) -> None:
        renames = Renames(write["renamed_columns"])
        rows = spark.read.format("delta").option("versionAsOf", max(delta_version, 0)).load(path)
        # A source's column may have been renamed because it had the name of an audit column.
        new_names = renames.new_names_for(name for name in rows.columns if name not in AUDIT_COLUMNS)
        rows = rows.toDF(*(new_names.get(name, name) for name in rows.columns))
        ignored = {*AUDIT_COLUMNS, *(renames.latest_name(name).lower() for name in write["untracked_columns"])}
        self.key = [renames.latest_name(name).lower() for name in write["business_key"]]
        # Before Delta version 0 the history had no rows.
        self._rows = rows.filter(F.lit(delta_version >= 0))
        self._fields = [field for field in rows.schema if field.name.lower() not in ignored]
        # A column that the rebuild removes is no longer in pii_columns, but the old table still has it tagged.
        tagged = [field.name.lower() for field in rows.schema if is_tagged_pii(field)]
        self._masked_columns = [*masked_columns, *tagged]

    def summaries(self, side: int) -> DataFrame:
        """Returns a narrow row for each version. `start` identifies the key and the start of the version's period."""
        values = F.to_json(F.struct(*(mask_column(field.name, self._masked_columns) for field in self._fields)))
        line = F.concat("active_from", F.lit(" to "), "active_to", F.lit(" "), values).substr(1, _MAX_LINE_CHARACTERS)
        key_text = row_text(field for field in self._fields if field.name.lower() in self.key)
        start = F.struct(F.expr(key_text).alias("key"), F.col("active_from").cast("timestamp").alias("time"))
        return self._rows.select(
            self._id().alias("id"), line.alias("line"), start.alias("start"), F.lit(side).alias("side")
        )

    def read_versions(self, ids: Iterable[str | None]) -> dict[str, _Version]:
        wanted = [version_id for version_id in ids if version_id]
        if not wanted:
            return {}
        fields = [*(self._rows.schema[name] for name in _PERIOD), *self._fields]
        texts = F.array(*map(self._shown_text, fields))
        digests = ", ".join(f"md5({value_text(quote_name(field.name), field.dataType)})" for field in fields)
        rows = self._rows.filter(self._id().isin(wanted)).select(self._id(), texts, F.expr(f"array({digests})"))
        names = [field.name for field in fields]
        return {
            row[0]: {cell.name.lower(): cell for cell in map(_Cell, names, row[1], row[2])} for row in rows.collect()
        }

    def _id(self) -> Column:
        return F.md5(F.concat("active_from", "active_to", F.expr(row_text(self._fields))))

    def _shown_text(self, field: T.StructField) -> Column:
        text = mask_column(field.name, self._masked_columns).cast("string")
        shortened = F.concat(text.substr(1, _MAX_VALUE_CHARACTERS - 1), F.lit("…"))
        return F.when(F.length(text) > _MAX_VALUE_CHARACTERS, shortened).otherwise(text)


def _version_changes(versions: DataFrame, before: _History, after: _History) -> list[VersionChange]:
    """Pairs each removed version with the added version of the same key and start, and describes a few of each kind."""
    pairs = (
        versions.filter("side != 0")
        .groupBy("start")
        .agg(F.expr("min(if(side < 0, id, NULL)) AS old"), F.expr("min(if(side > 0, id, NULL)) AS new"))
        .localCheckpoint(eager=False)
    )
    added, removed, changed = "old IS NULL", "new IS NULL", "old IS NOT NULL AND new IS NOT NULL"
    chosen = [
        pair
        for kind in (added, removed, changed)
        for pair in pairs.filter(kind).sort("start").select("old", "new").take(_MAX_EXAMPLES)
    ]
    old_versions = before.read_versions(pair.old for pair in chosen)
    new_versions = after.read_versions(pair.new for pair in chosen)
    return [_describe(old_versions.get(pair.old, {}), new_versions.get(pair.new, {}), after.key) for pair in chosen]


def _describe(old: _Version, new: _Version, key: list[str]) -> VersionChange:
    """`old` is empty for an added version, and `new` is empty for a removed version."""
    version = new or old
    change = VersionChange(
        kind="added" if new else "removed",
        key={version[name].name: version[name].text for name in key if name in version},
        active_from=str(version["active_from"].text),
        active_to=str(version["active_to"].text),
        omitted_columns=0,
    )
    if old and new:
        columns = list(_changed_columns(old, new).items())
        change["kind"] = "changed"
        change["columns"] = dict(columns[:_MAX_COLUMNS])
        change["omitted_columns"] = len(columns[_MAX_COLUMNS:])
    else:
        cells = [cell for name, cell in version.items() if name not in (*key, *_PERIOD)]
        change["values"] = {cell.name: cell.text for cell in cells[:_MAX_COLUMNS]}
        change["omitted_columns"] = len(cells[_MAX_COLUMNS:])
    return change


def _changed_columns(old: _Version, new: _Version) -> dict[str, ColumnChange]:
    """A column that only one of the two histories has counts as null in the other history."""
    changed = {}
    for name, cell in (old | new).items():
        null = _Cell(cell.name, text=None, digest=None)
        old_cell, new_cell = old.get(name, null), new.get(name, null)
        if old_cell.digest != new_cell.digest:
            changed[cell.name] = ColumnChange(old=old_cell.text, new=new_cell.text)
    return changed
