"""
Represents the versions that snapshots or an import created as rows of the journal. These rows are called seeds.

There are three kinds. A `seed` row begins a version, and a `seed_end` row removes its key. A `snapshot` row has only a
time, which is a loaded date. That snapshot covered every key, so a change that is dated before the snapshot applies
only until the snapshot.
"""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.grain import TIMESTAMP, millis_of
from medallion_lake.history.schema import HistorySchema
from medallion_lake.tables.columns import quote_name

IS_SEED = "__kind IN ('seed', 'seed_end', 'snapshot')"


def seeds_from_versions(
    versions: DataFrame, schema: HistorySchema, dates: list[str], struct_type: T.StructType
) -> DataFrame:
    """Returns the seeds for the versions and for their loaded dates, with the columns of `struct_type`."""
    grain = schema.grain
    is_continued = (
        f"{grain.shift_sql('active_to', 1)} <=> lead(active_from) OVER (PARTITION BY __key ORDER BY active_from)"
    )
    ends = versions.withColumn("__key", schema.key_struct()).withColumn(
        "__ends", F.expr(f"active_to < {grain.open_end} AND NOT {is_continued}")
    )
    began = TIMESTAMP.from_millis_sql(grain.millis_sql("active_from"))
    ended = TIMESTAMP.from_millis_sql(grain.millis_sql(grain.shift_sql("active_to", 1)))
    start_and_end = f"""inline(array(struct({began} AS __at, 'seed' AS __kind),
        struct(if(__ends, {ended}, NULL) AS __at, 'seed_end' AS __kind)))"""
    seeds = ends.selectExpr(*map(quote_name, schema.struct_type.names), start_and_end).filter("__at IS NOT NULL")
    return seeds.to(struct_type).union(_snapshot_rows(versions.sparkSession, dates).to(struct_type))


def mark_format_2_seeds(journal: DataFrame, dates: list[str]) -> DataFrame:
    """
    Gives the seeds in a format 2 journal their own kinds, and adds the `snapshot` rows.

    Format 2 stored a seed as an ordinary change that has no order and is dated at one of the loaded dates.
    """
    snapshots = _snapshot_rows(journal.sparkSession, dates)
    marked = journal.join(F.broadcast(snapshots.selectExpr("__at", "true AS __on_a_date")), "__at", "left")
    kind = """CASE WHEN __on_a_date IS NULL OR __order IS NOT NULL OR __lacks IS NOT NULL THEN __kind
        WHEN __kind = 'row' THEN 'seed' WHEN __kind = 'delete' THEN 'seed_end' ELSE __kind END"""
    return marked.withColumn("__kind", F.expr(kind)).to(journal.schema).union(snapshots.to(journal.schema))


def restate_snapshots(changes: DataFrame, snapshots: DataFrame) -> DataFrame:
    """
    For each change that is dated before a snapshot, adds a seed with the key's state in the next snapshot.

    `changes` has the columns of `timeline.pack_changes`, and `snapshots` has the `__at` of each loaded date.
    """
    seeds, received = changes.filter(IS_SEED), changes.filter(f"NOT {IS_SEED}")
    early = received.join(F.broadcast(snapshots.agg(F.max("__at").alias("last"))), F.expr("__at < last"), "semi")
    times = early.selectExpr("__at", "timestamp(NULL) AS snapshot").distinct()
    times = times.union(snapshots.selectExpr("__at", "__at"))
    later = "OVER (ORDER BY __at DESC, snapshot NULLS FIRST ROWS UNBOUNDED PRECEDING)"
    following = times.selectExpr("*", f"min(snapshot) {later} AS next_snapshot").filter("snapshot IS NULL")
    needed = early.join(following, "__at", "inner").selectExpr("key", "next_snapshot AS __at").distinct()

    seed_rows = seeds.selectExpr("key", "__at", "struct(row, __kind, fingerprint) AS seed")
    up_to_here = "OVER (PARTITION BY key ORDER BY __at, seed IS NULL ROWS UNBOUNDED PRECEDING)"
    shown = seed_rows.unionByName(needed, allowMissingColumns=True).selectExpr(
        "*", f"last(seed, true) {up_to_here} AS shown"
    )
    restated = shown.filter("seed IS NULL").selectExpr(
        "key", "__at", "shown.row", "coalesce(shown.__kind, 'seed_end') AS __kind", "shown.fingerprint"
    )
    return changes.unionByName(restated, allowMissingColumns=True)


def _snapshot_rows(spark: SparkSession, dates: list[str]) -> DataFrame:
    millis = F.explode(F.from_json(F.lit(str([millis_of(date) for date in dates])), "array<long>")).alias("millis")
    return spark.range(0, 1, 1, 1).select(millis).selectExpr("timestamp_millis(millis) AS __at", "'snapshot' AS __kind")
