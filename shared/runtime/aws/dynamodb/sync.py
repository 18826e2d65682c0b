"""
Makes a DynamoDB table equal to gold's current rows.

`<table>/_sync/dynamodb.json` names the last version that arrived whole. Every key that a later commit touched gets the
row that it has now, so a sync that was cut short is simply done again. It also lists the keys that DynamoDB refused,
and each column's attribute.
"""

import json
from collections.abc import Callable, Iterator

from botocore.exceptions import BotoCoreError, ClientError
from delta import DeltaTable
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import MASK, LakeError, count_of, shown
from medallion_lake.history.column_flags import Marks
from medallion_lake.history.renames import Renames
from medallion_lake.tables.columns import column
from medallion_lake.tables.gold import properties_of
from medallion_lake.tables.load_log import Log
from medallion_lake.tables.side_files import SideFolder
from runtime.aws.dynamodb.attributes import Attribute, attributes_of
from runtime.aws.dynamodb.client import DynamoTable, Item, Key, item_text
from runtime.result import Synced
from runtime.spec import DynamoSpec, JobSpec, Run

_STATE = "dynamodb.json"
_TIMES = {"timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX", "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS"}


def sync(spark: SparkSession, spec: JobSpec, target: DynamoSpec, run: Run) -> Synced:
    """A row that DynamoDB cannot hold fails the run that meets it, so that someone hears of it. Later runs warn."""
    run.progress(f"syncing {target['table']} in DynamoDB")
    try:
        table, path = DynamoTable(target), run.locate(spec["tables"][0]["path"])
        result, known = _sync(spark, path, spec, table)
    except (LakeError, BotoCoreError, ClientError) as error:
        cause = f"{error.response['Error']['Code']}: {shown(str(error))}" if isinstance(error, ClientError) else error
        raise LakeError(
            f"The table is written, but {target['table']} in DynamoDB is behind it: {cause}. The next run catches up."
        ) from None
    if new := table.left_out - known:
        raise LakeError(
            f"The table is written, and all else is synced. {_refusal(new, target, spec['masked_columns'])}"
        )
    run.warnings.extend([_refusal(table.left_out, target, spec["masked_columns"])] if table.left_out else [])
    return result


def _refusal(keys: set[Key], target: DynamoSpec, personal: list[str]) -> str:
    def words(key: Key) -> str:
        return ", ".join(
            f"{name}={MASK if set(columns) & set(personal) else value[:60] + '…' * bool(value[60:])}"
            for (name, columns), value in zip(target["key"].items(), key, strict=True)
        )

    return (
        f"{target['table']} in DynamoDB lacks {count_of(len(keys), 'row')} that it cannot hold: "
        f"{'; '.join(map(words, sorted(keys)[:10]))}. An item may have 400 KB and 32 levels, a partition key 2,048 "
        "bytes and a sort key 1,024. Shorten the values in a transform, or leave the column out."
    )


def _sync(spark: SparkSession, path: str, spec: JobSpec, table: DynamoTable) -> tuple[Synced, set[Key]]:
    """Its counts, and the keys that were left out before."""
    folder, version = SideFolder.SYNC.of_table(spark, path), Log(spark, path).latest
    write, delta = spec["write"], DeltaTable.forPath(spark, path)
    is_history, stored = write["mode"] == "history", delta.toDF()
    state, mirror = folder.read_cache(_STATE), {"table": table.identity(), "columns": stored.schema.simpleString()}
    earlier = state if is_history and state.get("table") == mirror["table"] else {}
    attributes = attributes_of(stored.schema, Marks.of(properties_of(delta)), earlier)
    by_column = dict(zip(stored.columns, attributes.values(), strict=True))
    # After a restore, the table may still have the old name of a key that config has renamed.
    table.parts = _key_parts(table, by_column, Renames(write["renamed_columns"] if write["mode"] == "history" else {}))

    def mirrored(frame: DataFrame) -> DataFrame:
        named = [by_column[name].name if name in by_column else name for name in frame.columns]
        return (frame.filter("status = 'current'") if is_history else frame).toDF(*named)

    rows = mirrored(stored)
    key = _key(rows, [it.name for parts in table.parts.values() for it in parts], must_prove=not is_history)
    known = set(map(tuple, state.get("left_out", [])))
    table.left_out |= known
    result = Synced(table=table.name, put=0, deleted=0, reconciled=False)

    is_same = state.items() >= mirror.items() and state.get("version", version + 1) <= version
    if is_same and state["version"] == version:
        return result, known
    if is_same and (keys := _changed_keys(spark, path, state["version"], mirrored, key, rows.columns)):
        now = keys.join(rows.select(key, _json(rows.columns).alias("row")), "key", "left").localCheckpoint()
        result["put"] = table.put(_items(table, now.select("row").dropna()))
        gone = _items(table, now.filter("row IS NULL").select(F.to_json("key", _TIMES)))
        result["deleted"] = table.delete(map(table.key_of, gone))
    else:
        # Half of a reconciliation matches no version.
        folder.write(_STATE, json.dumps({"table": mirror["table"], "attributes": attributes}))
        table.left_out.clear()
        items = {table.key_of(item): hash(item_text(item)) for item in table.scan()}
        wanted = _items(table, rows.select(_json(rows.columns)))
        result["put"] = table.put(it for it in wanted if items.pop(table.key_of(it), None) != hash(item_text(it)))
        result |= {"deleted": table.delete(items), "reconciled": True}
    state = mirror | {"attributes": attributes, "version": version, "left_out": sorted(table.left_out)}
    folder.write(_STATE, json.dumps(state))
    return result, known


def _key_parts(table: DynamoTable, by_column: dict[str, Attribute], renames: Renames) -> dict[str, list[Attribute]]:
    new_names = renames.of(by_column)
    known = {new_names.get(name, name).lower(): attribute for name, attribute in by_column.items()}
    if missing := [name for columns in table.key.values() for name in columns if name not in known]:
        raise LakeError(f'dynamodb_sync.key names "{missing[0]}". Choose from: {", ".join(by_column)}')
    return {attribute: [known[name] for name in columns] for attribute, columns in table.key.items()}


def _key(rows: DataFrame, names: list[str], must_prove: bool) -> Column:
    key = F.struct(*map(column, names)).alias("key")
    if must_prove and not rows.groupBy(key).count().filter("count > 1").isEmpty():
        raise LakeError(f"several rows have the same {', '.join(names)}. Add a column to dynamodb_sync.key")
    return key


def _changed_keys(
    spark: SparkSession,
    path: str,
    since: int,
    mirrored: Callable[[DataFrame], DataFrame],
    key: Column,
    columns: list[str],
) -> DataFrame | None:
    """None where the feed no longer reaches back."""
    try:
        feed = spark.read.format("delta").options(readChangeFeed=True, startingVersion=since + 1).load(path)
        sign = F.when(F.col("_change_type").isin("insert", "update_postimage"), 1).otherwise(-1)
        # A restore shows as the removal and return of whole files, most of whose rows cancel out.
        net = mirrored(feed).groupBy(key, F.md5(_json(columns)), "_commit_version").agg(F.sum(sign).alias("net"))
        return net.filter("net != 0").select("key").distinct().localCheckpoint()
    except (PySparkException, Py4JJavaError):
        return None


def _json(names: list[str]) -> Column:
    """Spark writes the values, since Python would give times in the machine's zone."""
    return F.to_json(F.struct(*map(column, names)), _TIMES)


def _items(table: DynamoTable, texts: DataFrame) -> Iterator[Item]:
    return (table.item(text) for (text,) in texts.toLocalIterator())
