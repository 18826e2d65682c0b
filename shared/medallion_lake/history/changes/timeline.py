"""
Computes the states of each key from all of the key's changes. `edits_from_states` turns the states into versions.

Only the last change in each day or millisecond produces a state. A value that a change omits is filled in from the
previous change. For example, for one key at day grain:

    __at         __kind  name  note           start  new_state  begins  version
    -----------  ------  ----  ---------      -----  ---------  ------  ---------------------
    Jan 1 09:00  row     a     x
    Jan 1 17:00  row     b     x          ->  Jan 1  (b, x)     true    (b, x)  Jan 1 - Jan 4
    Jan 3 08:00  row     b     (omitted)  ->  Jan 3  (b, x)     false
    Jan 5 12:00  delete                   ->  Jan 5  (absent)   true
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.changes.journal import JOURNAL_COLUMNS, JournalSummary
from medallion_lake.history.changes.ordering.feed_order import apply_feed_order, log_coordinates
from medallion_lake.history.changes.seeds import IS_SEED, restate_snapshots
from medallion_lake.history.edits_from_states import STATE_WINDOW
from medallion_lake.history.schema import HistorySchema
from medallion_lake.tables.columns import quote_name, text_literal
from medallion_lake.tables.row_text import row_text

REMOVES_KEY = "__kind IN ('delete', 'truncate', 'seed_end')"
# A delete wins a tie, and a seed or a row from a feed's snapshot loses it. The fingerprint breaks any other tie, so
# that the order of arrival does not matter.
CHANGE_ORDER = f"__at, NOT {IS_SEED}, __order, {REMOVES_KEY}, __kind != 'read', fingerprint"
CHANGE_WINDOW = f"OVER (PARTITION BY key ORDER BY {CHANGE_ORDER})"


def pack_changes(changes: DataFrame, schema: HistorySchema) -> DataFrame:
    """Packs the columns into the structs `key` and `row`, and adds a `fingerprint` of the kind and the values."""
    text = f"concat_ws(',', __kind, __lacks, {row_text(schema.struct_type, name_in_text=schema.flags.original_name)})"
    return changes.select(
        schema.key_struct(), schema.row_struct(), *JOURNAL_COLUMNS, F.expr(f"md5({text}) AS fingerprint")
    )


def order_changes(changes: DataFrame, contents: JournalSummary, feed: str | None) -> DataFrame:
    """Copies each truncate to every key, and applies the feed's order."""
    snapshots = changes.filter("__kind = 'snapshot'")
    if contents.last_snapshot:
        changes = changes.filter("__kind != 'snapshot'")
    if "truncate" in contents.kinds:
        truncates = changes.filter("__kind = 'truncate'")
        changes = changes.filter("__kind != 'truncate'")
        changes = changes.unionByName(changes.select("key").distinct().crossJoin(F.broadcast(truncates.drop("key"))))
    return apply_feed_order(changes.unionByName(snapshots) if contents.last_snapshot else changes, feed)


def compute_states(changes: DataFrame, schema: HistorySchema, contents: JournalSummary) -> DataFrame:
    """Returns the states, with their values in `new_state.row`. `changes` must come from `order_changes`."""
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


def _fill_missing_values(changes: DataFrame, schema: HistorySchema, contents: JournalSummary) -> DataFrame:
    """Fills each value that a change omits with the previous value in the row's lifetime. A delete ends a lifetime."""
    preceding = f"OVER (PARTITION BY key ORDER BY {CHANGE_ORDER} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"
    earlier_deletes = f"count_if({REMOVES_KEY}) {preceding}"
    changes = changes.withColumn("lifetime", F.concat_ws(",", F.expr(earlier_deletes), schema.key_text("key")))
    if "moved" in contents.kinds and (origins := _find_origins(changes)):
        origin_rows = changes.sparkSession.createDataFrame(list(origins.items()), "lifetime string, origin string")
        changes = changes.join(F.broadcast(origin_rows), "lifetime", "left")
        changes = changes.withColumn("lifetime", F.coalesce("origin", "lifetime"))
    in_lifetime = f"OVER (PARTITION BY lifetime ORDER BY {CHANGE_ORDER})"
    values = []
    for field in schema.struct_type:
        name = quote_name(field.name)
        original_name = schema.flags.original_name(field.name).lower()
        is_missing = f"{REMOVES_KEY} OR array_contains(__lacks, {text_literal(original_name)})"
        latest = f"last(if({is_missing}, NULL, struct(row.{name} AS value)), true) {in_lifetime}"
        values.append(f"({latest}).value AS {name}" if original_name in contents.lacking else f"row.{name}")
    return changes.withColumn("row", F.expr(f"struct({', '.join(values)})"))


def _find_origins(changes: DataFrame) -> dict[str, str]:
    """
    Maps each lifetime that began with a key change to the lifetime in which the row was first created.

    A feed sends a key change as a delete and an insert that have the same log coordinates.
    """
    changes = changes.withColumn("coordinates", log_coordinates(changes))
    moved = changes.filter("__kind = 'moved'").select("coordinates", "lifetime")
    # A replayed delete sorts after the original delete, so only the earliest delete ends the row's lifetime.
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
