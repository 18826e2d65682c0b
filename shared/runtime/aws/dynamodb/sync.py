"""
Makes a DynamoDB table equal to the current rows of a gold table.

`<table>/_sync/dynamodb.json` records the last table version that was fully synced. Every key that a later commit
touched is set to its current row, so an interrupted sync can simply run again. The file also lists the keys that
DynamoDB refused, and the attribute of each column.
"""

import json
from collections.abc import Callable, Iterator

from botocore.exceptions import BotoCoreError, ClientError
from delta import DeltaTable
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import MASK, LakeError, format_count, redact_source_text
from medallion_lake.history.column_flags import ColumnFlags
from medallion_lake.history.renames import Renames
from medallion_lake.tables.columns import column
from medallion_lake.tables.gold import get_table_properties
from medallion_lake.tables.load_log import DeltaLogFiles
from medallion_lake.tables.side_files import SideFolder
from runtime.aws.dynamodb.attributes import Attribute, map_attributes
from runtime.aws.dynamodb.client import DynamoTable, Item, Key, item_text
from runtime.result import SyncResult
from runtime.spec import DynamoSpec, JobSpec, Run

_STATE_FILE = "dynamodb.json"
_TIME_FORMATS = {
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
}


def sync(spark: SparkSession, spec: JobSpec, target: DynamoSpec, run: Run) -> SyncResult:
    """Syncs the table. A row that DynamoDB refuses fails the run that first meets the row. Later runs only warn."""
    run.progress(f"syncing {target['table']} in DynamoDB")
    try:
        table = DynamoTable(target)
        path = run.locate(spec["tables"][0]["path"])
        result, refused_before = _sync(spark, path, spec, table)
    except (LakeError, BotoCoreError, ClientError) as error:
        cause = (
            f"{error.response['Error']['Code']}: {redact_source_text(str(error))}"
            if isinstance(error, ClientError)
            else error
        )
        raise LakeError(
            f"The table is written, but {target['table']} in DynamoDB is behind it: {cause}. The next run catches up."
        ) from None
    if newly_refused := table.refused_keys - refused_before:
        details = _describe_refused(newly_refused, target, spec["masked_columns"])
        raise LakeError(f"The table is written, and the other rows are synced. {details}")
    if table.refused_keys:
        run.warnings.append(_describe_refused(table.refused_keys, target, spec["masked_columns"]))
    return result


def _describe_refused(keys: set[Key], target: DynamoSpec, masked_columns: list[str]) -> str:
    def describe_key(key: Key) -> str:
        parts = []
        for (name, columns), value in zip(target["key"].items(), key, strict=True):
            shortened = f"{value[:60]}…" if len(value) > 60 else value
            is_masked = bool(set(columns) & set(masked_columns))
            parts.append(f"{name}={MASK if is_masked else shortened}")
        return ", ".join(parts)

    return (
        f"{target['table']} in DynamoDB lacks {format_count(len(keys), 'row')} that it cannot hold: "
        f"{'; '.join(map(describe_key, sorted(keys)[:10]))}. An item may have 400 KB and 32 levels of "
        "nesting, a partition key 2,048 bytes, and a sort key 1,024 bytes. "
        "Shorten the values in a transform, or leave the column out."
    )


def _sync(spark: SparkSession, path: str, spec: JobSpec, table: DynamoTable) -> tuple[SyncResult, set[Key]]:
    """Returns the counts of the sync, and the keys that DynamoDB had refused before this sync."""
    folder = SideFolder.SYNC.of_table(spark, path)
    version = DeltaLogFiles(spark, path).latest
    write = spec["write"]
    delta = DeltaTable.forPath(spark, path)
    is_history = write["mode"] == "history"
    stored = delta.toDF()
    state = folder.read_cache(_STATE_FILE)
    mirror = {"table": table.identity(), "columns": stored.schema.simpleString()}
    previous_state = state if is_history and state.get("table") == mirror["table"] else {}
    attributes = map_attributes(stored.schema, ColumnFlags.from_properties(get_table_properties(delta)), previous_state)
    by_column = dict(zip(stored.columns, attributes.values(), strict=True))
    # After a restore, the table may still have the old name of a key that config has renamed.
    table.key_parts = _key_parts(
        table, by_column, Renames(write["renamed_columns"] if write["mode"] == "history" else {})
    )

    def select_mirrored(frame: DataFrame) -> DataFrame:
        named = [by_column[name].name if name in by_column else name for name in frame.columns]
        return (frame.filter("status = 'current'") if is_history else frame).toDF(*named)

    rows = select_mirrored(stored)
    key = _key_column(
        rows, [part.name for parts in table.key_parts.values() for part in parts], check_unique=not is_history
    )
    refused_before = set(map(tuple, state.get("left_out", [])))
    table.refused_keys |= refused_before
    result = SyncResult(table=table.name, put=0, deleted=0, reconciled=False)

    can_use_feed = state.items() >= mirror.items() and state.get("version", version + 1) <= version
    if can_use_feed and state["version"] == version:
        return result, refused_before
    if can_use_feed and (keys := _changed_keys(spark, path, state["version"], select_mirrored, key, rows.columns)):
        current_rows = keys.join(rows.select(key, _to_json(rows.columns).alias("row")), "key", "left").localCheckpoint()
        result["put"] = table.put(_iter_items(table, current_rows.select("row").dropna()))
        deleted_items = _iter_items(table, current_rows.filter("row IS NULL").select(F.to_json("key", _TIME_FORMATS)))
        result["deleted"] = table.delete(map(table.key_of, deleted_items))
    else:
        # Clear the stored version first, because an interrupted reconciliation matches no version of the table.
        folder.write(_STATE_FILE, json.dumps({"table": mirror["table"], "attributes": attributes}))
        table.refused_keys.clear()
        item_hashes = {table.key_of(item): hash(item_text(item)) for item in table.scan()}
        wanted = _iter_items(table, rows.select(_to_json(rows.columns)))
        result["put"] = table.put(
            item for item in wanted if item_hashes.pop(table.key_of(item), None) != hash(item_text(item))
        )
        result |= {"deleted": table.delete(item_hashes), "reconciled": True}
    state = mirror | {"attributes": attributes, "version": version, "left_out": sorted(table.refused_keys)}
    folder.write(_STATE_FILE, json.dumps(state))
    return result, refused_before


def _key_parts(table: DynamoTable, by_column: dict[str, Attribute], renames: Renames) -> dict[str, list[Attribute]]:
    new_names = renames.new_names_for(by_column)
    known = {new_names.get(name, name).lower(): attribute for name, attribute in by_column.items()}
    if missing := [name for columns in table.key.values() for name in columns if name not in known]:
        raise LakeError(f'dynamodb_sync.key names "{missing[0]}". Choose from: {", ".join(by_column)}')
    return {attribute: [known[name] for name in columns] for attribute, columns in table.key.items()}


def _key_column(rows: DataFrame, names: list[str], check_unique: bool) -> Column:
    key = F.struct(*map(column, names)).alias("key")
    if check_unique and not rows.groupBy(key).count().filter("count > 1").isEmpty():
        raise LakeError(f"several rows have the same {', '.join(names)}. Add a column to dynamodb_sync.key")
    return key


def _changed_keys(
    spark: SparkSession,
    path: str,
    since: int,
    select_mirrored: Callable[[DataFrame], DataFrame],
    key: Column,
    columns: list[str],
) -> DataFrame | None:
    """
    Returns the keys that changed after version `since`, or None if the change data feed does not reach that far back.
    """
    try:
        feed = spark.read.format("delta").options(readChangeFeed=True, startingVersion=since + 1).load(path)
        sign = F.when(F.col("_change_type").isin("insert", "update_postimage"), 1).otherwise(-1)
        # In the feed, a restore deletes and inserts whole files, and most of their rows cancel out.
        net = (
            select_mirrored(feed)
            .groupBy(key, F.md5(_to_json(columns)), "_commit_version")
            .agg(F.sum(sign).alias("net"))
        )
        return net.filter("net != 0").select("key").distinct().localCheckpoint()
    except (PySparkException, Py4JJavaError):
        return None


def _to_json(names: list[str]) -> Column:
    """Formats the row in Spark, because Python would convert timestamps to the machine's time zone."""
    return F.to_json(F.struct(*map(column, names)), _TIME_FORMATS)


def _iter_items(table: DynamoTable, texts: DataFrame) -> Iterator[Item]:
    return (table.to_item(text) for (text,) in texts.toLocalIterator())
