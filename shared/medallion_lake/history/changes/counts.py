"""Classifies each key in a batch of changes, and counts the keys of each kind."""

from collections import Counter

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.changes.guards import describe_first_keys
from medallion_lake.history.edits import Edits
from medallion_lake.history.schema import HistorySchema
from medallion_lake.history.snapshot.diff import collect_key_hashes

COUNTED_KINDS = ("new", "changed", "expired", "refreshed")


def classify_keys(edits: DataFrame, incoming: DataFrame, schema: HistorySchema) -> DataFrame:
    """
    Returns one row for each key, with its `kind` and the counts of its edits.

    A key is new if it gains a current version, and expired if it loses its current version. It is refreshed if only
    untracked values are updated, and changed after any other edit.
    """
    is_open, was_open = (f"{end} <=> {schema.grain.open_end}" for end in ("active_to", "stored_to"))
    aggregates = {
        "opens": f"any({is_open} AND (action = 'insert' OR NOT {was_open}))",
        "closes": f"any({was_open} AND (action = 'delete' OR NOT {is_open}))",
        "moves": "any(action != 'update' OR active_to != stored_to)",
        "edits": "count(action)",
        "writes": "count_if(action != 'delete')",
        "closed_version_edits": f"count_if(action != 'insert' AND NOT {was_open})",
    }
    rows = edits.drop("row").unionByName(incoming.select("key"), allowMissingColumns=True)
    kind = """CASE WHEN opens AND NOT closes THEN 'new' WHEN closes AND NOT opens THEN 'expired'
        WHEN moves THEN 'changed' WHEN edits > 0 THEN 'refreshed' ELSE 'unchanged' END AS kind"""
    return (
        rows.groupBy("key").agg(*(F.expr(f"{sql} AS {name}") for name, sql in aggregates.items())).selectExpr("*", kind)
    )


def summarize_edits(keys: DataFrame, rows: DataFrame, table_exists: bool) -> tuple[Counter[str], Edits, Column]:
    """Returns the number of keys of each kind, the edits, and the filter for `Plan.merge_filter`."""
    sums = (
        keys.groupBy("kind").agg(F.count("*"), F.sum("edits"), F.sum("writes"), F.sum("closed_version_edits")).collect()
    )
    total = sum(row[2] for row in sums)
    writes = sum(row[3] for row in sums)
    closed_version_edits = sum(row[4] for row in sums)
    hashes = collect_key_hashes(rows.filter("action != 'insert'"), total) if table_exists else None
    merge_filter = F.lit(True) if closed_version_edits else F.col("__old.status") == "current"
    edits = Edits(rows, only_deletes=bool(total) and not writes, key_hashes=hashes)
    return Counter({row[0]: row[1] for row in sums}), edits, merge_filter


def example_keys(keys: DataFrame, schema: HistorySchema) -> list[str]:
    return [
        f"{kind} {key}"
        for kind in COUNTED_KINDS
        for key in describe_first_keys(keys.filter(f"kind = '{kind}'"), schema)
    ]
