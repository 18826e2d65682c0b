"""What each key is from each moment on, given all of its changes. They have their columns in `key` and `row`."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.changes.journal import FACTS, Contents
from medallion_lake.history.changes.ordering.feed_order import apply_feed_order, log_coordinates
from medallion_lake.history.changes.seeds import IS_SEED, restate_snapshots
from medallion_lake.history.edits_from_states import STATE_WINDOW
from medallion_lake.history.schema import Layout
from medallion_lake.tables.columns import quoted, text_literal
from medallion_lake.tables.row_text import row_text

REMOVES_KEY = "__kind IN ('delete', 'truncate', 'seed_end')"
# A delete wins a tie, and a seed or a feed's snapshot loses it. The values settle any other, whichever came first.
CHANGE_ORDER = f"__at, NOT {IS_SEED}, __order, {REMOVES_KEY}, __kind != 'read', fingerprint"
CHANGE_WINDOW = f"OVER (PARTITION BY key ORDER BY {CHANGE_ORDER})"


def pack_changes(changes: DataFrame, schema: Layout) -> DataFrame:
    """With a `fingerprint` that only a repeat shares."""
    text = f"concat_ws(',', __kind, __lacks, {row_text(schema.schema, named=schema.flags.first_name)})"
    return changes.select(schema.key_struct(), schema.row_struct(), *FACTS, F.expr(f"md5({text}) AS fingerprint"))


def order_changes(changes: DataFrame, contents: Contents, feed: str | None) -> DataFrame:
    """Gives each truncate to every key, and applies `in_feed_order`."""
    snapshots = changes.filter("__kind = 'snapshot'")
    if contents.last_snapshot:
        changes = changes.filter("__kind != 'snapshot'")
    if "truncate" in contents.kinds:
        truncates, changes = changes.filter("__kind = 'truncate'"), changes.filter("__kind != 'truncate'")
        changes = changes.unionByName(changes.select("key").distinct().crossJoin(F.broadcast(truncates.drop("key"))))
    return apply_feed_order(changes.unionByName(snapshots) if contents.last_snapshot else changes, feed)


def compute_states(changes: DataFrame, schema: Layout, contents: Contents) -> DataFrame:
    """Takes what `order_changes` gives. Returns the input of `versions_of`, with each piece's values in `new_state.row`."""
    snapshots = changes.filter("__kind = 'snapshot'").select("__at")
    if contents.last_snapshot:
        changes = changes.filter("__kind != 'snapshot'")
    if contents.has_early_changes:
        changes = restate_snapshots(changes, snapshots)
    if contents.lacking:
        changes = _fill_missing_values(changes, schema, contents)
    start = schema.grain.from_millis_sql("unix_millis(__at)")
    last = changes.selectExpr(
        "*", f"{start} AS start", f"NOT {start} <=> lead({start}) {CHANGE_WINDOW} AS is_last_in_unit"
    )
    content = F.when(~F.expr(REMOVES_KEY), schema.hash_of(schema.tracked, "row")).alias("hash")
    new_state = F.struct(content, schema.untracked_hash("row").alias("untracked"), "row").alias("new_state")
    states = last.filter("is_last_in_unit").select("key", "start", new_state)
    return states.selectExpr("*", f"NOT new_state.hash <=> lag(new_state.hash) {STATE_WINDOW} AS begins")


def _fill_missing_values(changes: DataFrame, schema: Layout, contents: Contents) -> DataFrame:
    """A value that a change lacks is the one before it in the lifetime of its row, which a delete ends."""
    earlier_deletes = f"count_if({REMOVES_KEY}) OVER (PARTITION BY key ORDER BY {CHANGE_ORDER} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"
    changes = changes.withColumn("lifetime", F.concat_ws(",", F.expr(earlier_deletes), schema.key_text("key")))
    if "moved" in contents.kinds and (origins := _find_origins(changes)):
        origin_rows = changes.sparkSession.createDataFrame(list(origins.items()), "lifetime string, origin string")
        changes = changes.join(F.broadcast(origin_rows), "lifetime", "left").withColumn(
            "lifetime", F.coalesce("origin", "lifetime")
        )
    values = []
    for field in schema.schema:
        name, original_name = quoted(field.name), schema.flags.first_name(field.name).lower()
        is_missing = f"{REMOVES_KEY} OR array_contains(__lacks, {text_literal(original_name)})"
        latest = f"last(if({is_missing}, NULL, struct(row.{name} AS value)), true) OVER (PARTITION BY lifetime ORDER BY {CHANGE_ORDER})"
        values.append(f"({latest}).value AS {name}" if original_name in contents.lacking else f"row.{name}")
    return changes.withColumn("row", F.expr(f"struct({', '.join(values)})"))


def _find_origins(changes: DataFrame) -> dict[str, str]:
    """A feed gives a change of key as a delete and a new row at one coordinates in the log. Each such lifetime's first one."""
    changes = changes.withColumn("coordinates", log_coordinates(changes))
    moved = changes.filter("__kind = 'moved'").select("coordinates", "lifetime")
    # A replay of the delete comes after the original, and ends no row.
    deleted = (
        changes.filter("__kind = 'delete'").groupBy("coordinates").agg(F.min_by("lifetime", "__order").alias("before"))
    )
    previous = dict(map(tuple, moved.join(deleted, "coordinates", "inner").select("lifetime", "before").collect()))
    origins = {}
    for lifetime in previous:
        chain = [lifetime]
        while chain[-1] in previous and previous[chain[-1]] not in chain:
            chain.append(previous[chain[-1]])
        origins[lifetime] = chain[-1]
    return origins
