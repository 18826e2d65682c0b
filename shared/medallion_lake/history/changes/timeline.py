"""What each key is from each moment on, given all of its changes. They have their columns in `key` and `row`."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.history.changes.journal import FACTS, Contents
from medallion_lake.history.changes.ordering.feed_order import in_feed_order, place_in_log
from medallion_lake.history.changes.seeds import IS_SEED, with_snapshots_restated
from medallion_lake.history.edits_from_states import IN_ORDER
from medallion_lake.history.schema import Layout
from medallion_lake.tables.columns import quoted, text_literal
from medallion_lake.tables.row_text import row_text

ENDS = "__kind IN ('delete', 'truncate', 'seed_end')"
# A delete wins a tie, and a seed or a feed's snapshot loses it. The values settle any other, whichever came first.
TURN = f"__at, NOT {IS_SEED}, __order, {ENDS}, __kind != 'read', print"
IN_TURN = f"OVER (PARTITION BY key ORDER BY {TURN})"


def packed(changes: DataFrame, layout: Layout) -> DataFrame:
    """With a `print` that only a repeat shares."""
    own = f"concat_ws(',', __kind, __lacks, {row_text(layout.schema, named=layout.marks.first_name)})"
    return changes.select(layout.key_struct(), layout.row_struct(), *FACTS, F.expr(f"md5({own}) AS print"))


def in_order(changes: DataFrame, contents: Contents, feed: str | None) -> DataFrame:
    """Gives each truncate to every key, and applies `in_feed_order`."""
    snapshots = changes.filter("__kind = 'snapshot'")
    if contents.last_snapshot:
        changes = changes.filter("__kind != 'snapshot'")
    if "truncate" in contents.kinds:
        truncates, changes = changes.filter("__kind = 'truncate'"), changes.filter("__kind != 'truncate'")
        changes = changes.unionByName(changes.select("key").distinct().crossJoin(F.broadcast(truncates.drop("key"))))
    return in_feed_order(changes.unionByName(snapshots) if contents.last_snapshot else changes, feed)


def pieces_of(changes: DataFrame, layout: Layout, contents: Contents) -> DataFrame:
    """Takes what `in_order` gives. Returns the input of `versions_of`, with each piece's values in `now.row`."""
    snapshots = changes.filter("__kind = 'snapshot'").select("__at")
    if contents.last_snapshot:
        changes = changes.filter("__kind != 'snapshot'")
    if contents.has_early_changes:
        changes = with_snapshots_restated(changes, snapshots)
    if contents.lacking:
        changes = _filled(changes, layout, contents)
    start = layout.grain.at("unix_millis(__at)")
    last = changes.selectExpr("*", f"{start} AS start", f"NOT {start} <=> lead({start}) {IN_TURN} AS stands")
    content = F.when(~F.expr(ENDS), layout.hash_of(layout.tracked, "row")).alias("hash")
    now = F.struct(content, layout.untracked_hash("row").alias("untracked"), "row").alias("now")
    pieces = last.filter("stands").select("key", "start", now)
    return pieces.selectExpr("*", f"NOT now.hash <=> lag(now.hash) {IN_ORDER} AS begins")


def _filled(changes: DataFrame, layout: Layout, contents: Contents) -> DataFrame:
    """A value that a change lacks is the one before it in the life of its row, which a delete ends."""
    deletes = (
        f"count_if({ENDS}) OVER (PARTITION BY key ORDER BY {TURN} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"
    )
    changes = changes.withColumn("life", F.concat_ws(",", F.expr(deletes), layout.key_text("key")))
    if "moved" in contents.kinds and (origins := _origins(changes)):
        first_lives = changes.sparkSession.createDataFrame(list(origins.items()), "life string, origin string")
        changes = changes.join(F.broadcast(first_lives), "life", "left").withColumn(
            "life", F.coalesce("origin", "life")
        )
    values = []
    for field in layout.schema:
        name, first_name = quoted(field.name), layout.marks.first_name(field.name).lower()
        lacks = f"{ENDS} OR array_contains(__lacks, {text_literal(first_name)})"
        latest = f"last(if({lacks}, NULL, struct(row.{name} AS value)), true) OVER (PARTITION BY life ORDER BY {TURN})"
        values.append(f"({latest}).value AS {name}" if first_name in contents.lacking else f"row.{name}")
    return changes.withColumn("row", F.expr(f"struct({', '.join(values)})"))


def _origins(changes: DataFrame) -> dict[str, str]:
    """A feed gives a change of key as a delete and a new row at one place in the log. Each such life's first one."""
    changes = changes.withColumn("place", place_in_log(changes))
    moved = changes.filter("__kind = 'moved'").select("place", "life")
    # A replay of the delete comes after the original, and ends no row.
    left = changes.filter("__kind = 'delete'").groupBy("place").agg(F.min_by("life", "__order").alias("before"))
    before = dict(map(tuple, moved.join(left, "place", "inner").select("life", "before").collect()))
    origins = {}
    for life in before:
        trail = [life]
        while trail[-1] in before and before[trail[-1]] not in trail:
            trail.append(before[trail[-1]])
        origins[life] = trail[-1]
    return origins
