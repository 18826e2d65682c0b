"""What a batch of changes does to each of its keys, and the counts of that."""

from collections import Counter

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.changes.guards import first_keys
from medallion_lake.history.edits import Edits
from medallion_lake.history.schema import Layout
from medallion_lake.history.snapshot.diff import listed_keys

COUNTED = ("new", "changed", "expired", "refreshed")


def keys_by_kind(edits: DataFrame, given: DataFrame, layout: Layout) -> DataFrame:
    """A key is new if it gains an open version, expired if it loses one, and changed by any other edit of its past."""
    is_open, was_open = (f"{end} <=> {layout.grain.open_end}" for end in ("active_to", "stored_to"))
    facts = {
        "opens": f"any({is_open} AND (action = 'insert' OR NOT {was_open}))",
        "closes": f"any({was_open} AND (action = 'delete' OR NOT {is_open}))",
        "moves": "any(action != 'update' OR active_to != stored_to)",
        "edits": "count(action)",
        "writes": "count_if(action != 'delete')",
        "of_the_past": f"count_if(action != 'insert' AND NOT {was_open})",
    }
    rows = edits.drop("row").unionByName(given.select("key"), allowMissingColumns=True)
    kind = """CASE WHEN opens AND NOT closes THEN 'new' WHEN closes AND NOT opens THEN 'expired'
        WHEN moves THEN 'changed' WHEN edits > 0 THEN 'refreshed' ELSE 'unchanged' END AS kind"""
    return rows.groupBy("key").agg(*(F.expr(f"{it} AS {name}") for name, it in facts.items())).selectExpr("*", kind)


def summed(keys: DataFrame, rows: DataFrame, is_stored: bool) -> tuple[Counter[str], Edits, Column]:
    """Returns the number of keys of each kind, the edits, and a condition for the stored versions that they reach."""
    sums = keys.groupBy("kind").agg(F.count("*"), F.sum("edits"), F.sum("writes"), F.sum("of_the_past")).collect()
    total, writes, of_the_past = (sum(row[place] for row in sums) for place in (2, 3, 4))
    hashes = listed_keys(rows.filter("action != 'insert'"), total) if is_stored else None
    reach = F.lit(True) if of_the_past else F.col("__old.status") == "current"
    return Counter({row[0]: row[1] for row in sums}), Edits(rows, bool(total) and not writes, hashes), reach


def example_keys(keys: DataFrame, layout: Layout) -> list[str]:
    return [f"{kind} {key}" for kind in COUNTED for key in first_keys(keys.filter(f"kind = '{kind}'"), layout)]
