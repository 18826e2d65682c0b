"""The MERGE that every upsert uses, and the upsert of Kafka messages, in which the latest message of a key wins."""

from collections.abc import Callable

from delta import DeltaTable
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.session import with_settings
from medallion_lake.tables.columns import column, quote_name
from medallion_lake.tables.layout import one_page
from medallion_lake.tables.writer import AUTO_MERGE_SETTINGS
from runtime.writers import kafka_order

_ORDER_COLUMNS = [kafka_order.PARTITION, kafka_order.OFFSET, kafka_order.TIMESTAMP]


def merge_rows(
    table: DeltaTable,
    rows: DataFrame,
    schema: T.StructType,
    *,
    same_key: str,
    replace_when: str,
    is_delete: str | None = None,
) -> None:
    """
    Upserts the columns in `schema`, and adds those columns to the table if it lacks any. The conditions are SQL in
    which the table is `old` and the rows are `new`. A stored row is updated or deleted only if `replace_when` is true.
    """
    values: dict[str, str | Column] = {quote_name(name): f"new.{quote_name(name)}" for name in schema.names}
    merge = table.alias("old").merge(rows.alias("new"), same_key)
    if is_delete:
        merge = merge.whenMatchedDelete(f"{is_delete} AND ({replace_when})")
    merge = merge.whenMatchedUpdate(replace_when, values)
    if is_delete:
        merge = merge.whenNotMatchedInsert(f"NOT {is_delete}", values)
    else:
        merge = merge.whenNotMatchedInsert(values=values)
    with with_settings(rows.sparkSession, AUTO_MERGE_SETTINGS | one_page(schema)):
        merge.execute()


def upsert_messages(
    rows: DataFrame,
    tombstones: DataFrame | None,
    key: list[str],
    table: DeltaTable | None,
    create: Callable[[DataFrame], None],
) -> None:
    """`tombstones` have `_kafka_key` and the order columns. If there is no table, `create` writes the rows."""
    events = rows.withColumn("__deletes", F.lit(False))
    if tombstones:
        # A tombstone has only a Kafka key, so its key columns are looked up in the batch and in the table.
        key_columns = [*map(column, key), row_identity(key).alias("__name")]
        batch_keys = rows.select(*key_columns)
        stored_keys = table.toDF().select(*key_columns) if table else batch_keys
        identities = F.broadcast(tombstones.select(tombstone_identity(key).alias("__name"), *_ORDER_COLUMNS))
        deletes = batch_keys.union(stored_keys).join(identities, "__name", "inner").drop("__name")
        events = events.unionByName(deletes.withColumn("__deletes", F.lit(True)), allowMissingColumns=True)
    latest = kafka_order.latest_per_key(events, key).localCheckpoint(eager=False)
    if not table:
        create(latest.filter("NOT __deletes").drop("__deletes"))
        return
    same_key = " AND ".join(f"old.{quote_name(name)} = new.{quote_name(name)}" for name in key)
    is_later = kafka_order.supersedes("new", "old")
    merge_rows(table, latest, rows.schema, same_key=same_key, replace_when=is_later, is_delete="new.__deletes")


def row_identity(key: list[str]) -> Column:
    """Returns the text by which a tombstone finds a row: the Kafka key, or the key columns if that is null."""
    from_key_columns = _join_texts([column(name).cast("string") for name in key])
    return F.coalesce(tombstone_identity(key), from_key_columns)


def tombstone_identity(key: list[str]) -> Column:
    """Normalizes the Kafka key, so that `7`, `"7"` and `{"user_id": 7}` all become the same text."""
    fields = F.from_json("_kafka_key", "map<string,string>")
    parts = [fields[name] for name in key]
    is_object = F.size(F.array_compact(F.array(*parts))) == len(key)
    return F.when(is_object, _join_texts(parts)).otherwise(F.regexp_replace("_kafka_key", r'^"([^"\\]*)"$', "$1"))


def _join_texts(texts: list[Column]) -> Column:
    return texts[0] if len(texts) == 1 else F.to_json(F.array(*texts))
