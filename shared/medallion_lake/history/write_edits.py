"""Edits become one commit: the write that creates the table, a MERGE, or the write that replaces it."""

from collections.abc import Callable
from functools import partial

from delta import DeltaTable
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.history.edits import Edits
from medallion_lake.history.grain import DAY, millis_of, text_at
from medallion_lake.history.schema import AUDIT_COLUMNS, Layout, grain_of, version_id
from medallion_lake.history.schema_evolution import Fit
from medallion_lake.session import with_settings
from medallion_lake.tables.columns import column, quoted
from medallion_lake.tables.gold import create_gold, properties_of
from medallion_lake.tables.layout import makes_vectors, one_page
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.writer import ADDING_COLUMNS

_UPDATED = ("active_to", "status", "run_date", "run_id", "source_file", "updated_at")
_FOR_FEW_EDITS = {
    # Each task writes its own files.
    "spark.sql.shuffle.partitions": "1",
    # In a file of a few hundred rows, dictionaries take more room than they save.
    "parquet.enable.dictionary": "false",
    # It would plan each of Delta's queries again after every stage, with nothing to gain.
    "spark.sql.adaptive.enabled": "false",
}
# Generating code for every column takes longer than the rows do.
_FOR_FEW_ROWS = {
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.subexpressionElimination.enabled": "false",
}


def turning_points(versions: DataFrame, also: str = "NULL") -> list[str]:
    """Each moment at which a version began or was ended. `also` gives another of each, in milliseconds."""
    grain = grain_of(versions)
    ended = f"if(active_to < {grain.open_end}, {grain.millis('active_to')} + {grain.step}, NULL)"
    moments = versions.selectExpr(f"explode(array({grain.millis('active_from')}, {ended}, {also}))")
    return sorted(text_at(row[0]) for row in moments.dropna().distinct().collect())


def write_of(
    table: DeltaTable | None, path: str, fit: Fit, edits: Edits, reach: Column, entry: Entry, deletion_vectors: bool
) -> Callable[[], None]:
    """Returns the write that makes the edits. `reach` holds for every version of `__old` that is edited."""
    if table and not fit.rewrites:
        return partial(_merge, table, edits, entry, fit.layout, reach)
    properties = (properties_of(table) if table else {}) | fit.layout.marks.as_properties()
    vectors = makes_vectors(properties) if table else deletion_vectors
    return partial(_create, edited_rows(fit, edits, entry), path, fit.layout, vectors, properties)


def edited_rows(fit: Fit, edits: Edits, entry: Entry) -> DataFrame:
    """Returns all of the table's rows as the edits leave them."""
    if fit.stored:
        return _edited(fit.stored, edits, entry, fit.layout)
    return _table_rows(edits.rows, entry, fit.layout)


def _create(rows: DataFrame, path: str, layout: Layout, deletion_vectors: bool, properties: dict[str, str]) -> None:
    # Spark would sort the rows by status if it had one file open at a time.
    settings = {"spark.sql.maxConcurrentOutputFileWriters": "3"}
    # Parquet would fill a dictionary before it found that no value repeats.
    for name in ["version_id", *([layout.key[0].name] if len(layout.key) == 1 else [])]:
        settings[f"parquet.enable.dictionary#{name}"] = "false"
    with with_settings(rows.sparkSession, settings):
        create_gold(rows, path, deletion_vectors, ["status"], properties)


def _edited(stored: DataFrame, edits: Edits, entry: Entry, layout: Layout) -> DataFrame:
    """The table's rows as `_merge` would leave them."""
    rows = _table_rows(edits.rows, entry, layout, F.struct("key", "action").alias("__edit"))
    changes = rows.filter("__edit.action != 'insert'").select(F.struct("*").alias("__new"))
    joined = stored.alias("__old").join(changes, _is_its_version(layout), "left")
    updated = {
        name: F.when(F.col("__new").isNull(), column(name)).otherwise(F.col("__new")[name]) for name in _updated(layout)
    }
    schema = T.StructType([T.StructField(it.name, it.dataType, metadata=it.metadata) for it in stored.schema])
    kept = joined.filter("NOT __new.__edit.action <=> 'delete'").withColumns(updated).drop("__new")
    return kept.unionByName(rows.filter("__edit.action = 'insert'").drop("__edit")).to(schema)


def _merge(table: DeltaTable, edits: Edits, entry: Entry, layout: Layout, reach: Column) -> None:
    few = edits.key_hashes is not None
    source = edits.rows.coalesce(1) if few else edits.rows
    source = _table_rows(source, entry, layout, F.struct("key", "action").alias("__edit"))
    action = F.col("__new.__edit.action")
    condition = _is_its_version(layout) & (action != "insert") & reach
    if few:
        # Delta cannot broadcast a source that has inserts, and would shuffle every column of the table to join it.
        # This test drops the other rows as they are read.
        condition &= F.expr(f"hash({_old_key(layout)}) IN ({', '.join(map(str, edits.key_hashes or [0]))})")
    merge = table.alias("__old").merge(source.alias("__new"), condition)

    def copied(*names: str) -> dict[str, str | Column]:
        return {quoted(name): f"__new.{quoted(name)}" for name in names}

    # Left to itself, Delta fills a new struct column with a struct of NULLs. An update's own value there is NULL.
    added = set(layout.schema.names) - set(table.toDF().columns)
    merge = merge.whenMatchedDelete(action == "delete").whenMatchedUpdate(set=copied(*_updated(layout), *sorted(added)))
    if added:
        # The table would gain `__edit` too, if the columns were not listed.
        merge = merge.whenNotMatchedInsert(action == "insert", copied(*layout.schema.names, *AUDIT_COLUMNS))
    else:
        merge = merge.whenNotMatchedInsertAll(action == "insert")
    settings = (_FOR_FEW_EDITS if few else {}) | (ADDING_COLUMNS if added else {})
    settings |= _FOR_FEW_ROWS if edits.reads_few_rows else {}
    # Inferring filters takes time by the square of the columns, and finds none here.
    settings["spark.sql.constraintPropagation.enabled"] = "false"
    # An older table lacks these properties until it is maintained.
    with with_settings(source.sparkSession, settings | one_page(layout.schema)):
        merge.execute()


def _updated(layout: Layout) -> list[str]:
    return [*_UPDATED, *(field.name for field in layout.untracked)]


def _old_key(layout: Layout) -> str:
    return f"struct({', '.join(f'__old.{quoted(field.name)}' for field in layout.key)})"


def _is_its_version(layout: Layout) -> Column:
    return F.expr(f"{_old_key(layout)} = __new.__edit.key AND __old.active_from = __new.active_from")


def _table_rows(edits: DataFrame, entry: Entry, layout: Layout, *more: Column) -> DataFrame:
    """In two steps, so that Spark builds no struct only to take it apart."""
    grain = layout.grain
    moment, source_file = grain.sql(entry.run_date), F.lit(entry.source_file)
    if entry.snapshots:
        # Of a backfill's snapshots, the one that ended the version, or else the one that began it.
        given, ends = grain.sql_list(entry.snapshots), (grain.shifted("active_to", 1), "active_from")
        moment = f"coalesce({', '.join(f'if({it} IN ({given}), {it}, NULL)' for it in ends)}, {moment})"
        files = [
            F.lit(text) for it, own in entry.snapshots.items() for text in (str(millis_of(it)), own["source_file"])
        ]
        source_file = F.create_map(*files)[F.expr(f"string({grain.millis(moment)})")]
    rows = edits.select(
        "row.*",
        layout.key_text("key").alias("version_id"),
        "content_hash",
        "active_from",
        "active_to",
        F.expr(f"if(active_to = {grain.open_end}, 'current', 'historical') AS status"),
        F.expr(f"{DAY.at(grain.millis(moment))} AS run_date"),
        F.lit(entry.run_id).alias("run_id"),
        source_file.cast("string").alias("source_file"),
        F.timestamp_micros(F.lit(entry.loaded_at)).alias("updated_at"),
        *more,
    )
    return rows.withColumn("version_id", version_id("version_id", grain))
