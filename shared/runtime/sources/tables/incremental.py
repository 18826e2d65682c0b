"""
The source for incremental silver and gold datasets. It reads the new rows of a stream, or a partial extract.

The position records how far the stream has been read (under "mark"), and a hash of the code and config that
produced the rows (under "print"). Whenever the position cannot identify the new rows, the whole stream is read. A plain
table is then rebuilt, and a history receives duplicates of earlier changes. The history rejects the batch if those
duplicates differ from the changes that it first received. "refreshed_by" names the last run that replaced all rows.
"""

import hashlib
import json

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError, Skipped, format_count
from medallion_lake.history.changes.guards import Reread
from medallion_lake.history.changes.rows import OP_COLUMN, UNAVAILABLE_COLUMN
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.plain import require_no_history
from runtime.result import ResultFields
from runtime.sources.batch import OnBatch, Position, SourceBatch
from runtime.sources.cdc.change_columns import changes_settings
from runtime.sources.tables.inputs import Inputs, InputTables
from runtime.sources.tables.new_rows import AppendOnlyTable
from runtime.sources.tables.snapshots import derive_rows
from runtime.spec import InputSpec, JobSpec, Run, history_spec
from runtime.transforms import row_by_row
from runtime.transforms.execute import isolated_session
from runtime.writers import row_order


def read_batches(spark: SparkSession, spec: JobSpec, run: Run, on_batch: OnBatch) -> ResultFields:
    path = run.locate(spec["tables"][0]["path"])
    load_log = LoadLog(spark, path)
    if not history_spec(spec):
        _check_plain_table(load_log, path, run)
    with isolated_session(spark, spec["transform"]):
        run.progress("reading its inputs")
        inputs = Inputs(spark, spec["inputs"], run)
        fingerprint = inputs.fingerprint(spec)
        reread = Reread.NO
        position = last_position(load_log)
        if stream := next((source for source in spec["inputs"] if source["gained"]), None):
            new_rows, reread = _read_new_rows(AppendOnlyTable(spark, run.locate(stream["path"])), position, spec, run)
            if new_rows is None:
                return {}
            rows = transform_new_rows(spec, run, inputs.open_tables(), stream, new_rows)
        else:
            rows = derive_rows(spark, spec, run, inputs.open_tables())
        batch = SourceBatch(
            spec["tables"][0], rows, inputs.source_file, position=position, reread=reread, fingerprint=fingerprint
        )
        on_batch([batch])
    return {}


def last_position(load_log: LoadLog) -> Position:
    position: Position = {"batches": 0, "rows": 1 if load_log.exists else 0}
    if load_log.last and load_log.last.position:
        position |= load_log.last.position
    return position


def _check_plain_table(load_log: LoadLog, path: str, run: Run) -> None:
    require_no_history(load_log, path)
    if load_log.last and run.load_date < load_log.last.run_date[:10]:
        raise Skipped(
            f"The table is as of {load_log.last.run_date}, and a table without history never goes back in time.",
            is_out_of_order=True,
        )


def _read_new_rows(
    stream: AppendOnlyTable, position: Position, spec: JobSpec, run: Run
) -> tuple[DataFrame | None, Reread]:
    """
    Returns the rows to load, or None if there are none, and whether a history may already have received some of them.

    Advances `position` in place.
    """
    changes = changes_settings(spec)
    checkpoint = position.get("mark")
    code_hash = "" if changes else _position_hash(spec)
    is_refresh = run.backfill or (run.full_refresh and not changes) or position.get("print") != code_hash
    files = None if is_refresh else stream.files_added_since(checkpoint)
    if files == []:
        return None, Reread.NO
    position |= {"mark": stream.checkpoint, "print": code_hash}
    if files and (rows := stream.read_files(files)):
        return rows, Reread.NO
    if run.backfill or not changes:
        position["refreshed_by"] = run.run_id
    if not changes:
        position["rows"] = 0
        run.progress("rebuilding it from the whole stream")
        return stream.all_rows, Reread.NO
    if not checkpoint:
        return stream.all_rows, Reread.NO
    if not (changes["time"] or changes["feed"]):
        return _ingested_after(stream.all_rows, checkpoint["loaded_at"]), Reread.NO
    is_new_code = checkpoint.get("print", stream.checkpoint["print"]) != stream.checkpoint["print"]
    return stream.all_rows, Reread.NEW_CODE if is_new_code else Reread.SAME_CODE


def _position_hash(spec: JobSpec) -> str:
    """
    Returns a hash of the code and config that determine the table's rows. It is older than the hash in a fingerprint,
    and must stay as released, because any other value would recompute every incremental table.
    """
    code = spec["transform"]
    code_texts = None
    used_vars = {}
    if code:
        code_texts = [code["text"], code["modules"]]
        used_vars = {name: value for name, value in spec["vars"].items() if code["modules"] or name in code["text"]}
    input_paths = [source["path"] for source in spec["inputs"]]
    settings = [code_texts, used_vars, input_paths, spec["tables"][0]["expectations"]]
    text = json.dumps([settings, spec["write"].get("key_columns")], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _ingested_after(rows: DataFrame, micros: int) -> DataFrame:
    """
    Returns the rows that were ingested after `micros`. A change without its own time is dated by the run that loads it,
    so a history would not recognize it as a duplicate if it were read again.
    """
    for name in {"_ingested_at", "_ingestion_timestamp"}.intersection(rows.columns):
        return rows.filter(F.unix_micros(name) > micros)
    raise LakeError(
        "The input stream was rewritten or restored, so it is not known which changes are new. Set changes.time, or "
        "keep _ingested_at or _ingestion_timestamp in that stream."
    )


def transform_new_rows(
    spec: JobSpec, run: Run, tables: InputTables, stream: InputSpec, new_rows: DataFrame
) -> DataFrame:
    spark = new_rows.sparkSession
    keeps_order = True
    if spec["transform"]:
        tables[stream["view"]] = row_by_row.mock_stream(new_rows)
        try:
            keeps_order = row_by_row.check_row_by_row(derive_rows(spark, spec, run, tables), stream["dataset"])
        except LakeError as error:
            if "streaming" not in str(error).lower():
                raise
            raise row_by_row.not_row_by_row_error(
                stream["dataset"], "an action on them, such as count or collect"
            ) from None
    changes = changes_settings(spec)
    has_no_order = changes and not (changes["time"] or changes["order"] or changes["feed"])
    later_wins = spec["write"].get("key_columns") or has_no_order
    ordered = row_order.sort_stream_rows(new_rows) if later_wins and keeps_order else None
    tables[stream["view"]] = ordered or new_rows
    rows = derive_rows(spark, spec, run, tables)
    if spec["transform"] and {OP_COLUMN, UNAVAILABLE_COLUMN} <= set(new_rows.columns) & set(rows.columns):
        run.warnings.extend(_change_feed_warnings(new_rows, rows))
    if later_wins and not ordered:
        ordered = row_order.sort_stream_rows(rows)
        rows = ordered or rows
    return row_order.add_arrival_number(rows) if ordered else rows


def _change_feed_warnings(feed: DataFrame, rows: DataFrame) -> list[str]:
    """Returns warnings for the deletes and unavailable values that a transform loses, which a history cannot detect."""
    count_deletes = F.count_if(F.col(OP_COLUMN).isin("d", "t"))
    (deletes_before,) = feed.agg(count_deletes).collect()[0]
    deletes_after, unavailable_lists = rows.agg(count_deletes, F.collect_set(UNAVAILABLE_COLUMN)).collect()[0]
    warnings = []
    if deletes_after < deletes_before:
        warnings.append(
            f"The transform drops {format_count(deletes_before - deletes_after, 'delete')}, whose keys stay. "
            f"Keep the rows where {OP_COLUMN} is d or t."
        )
    unavailable = {name for names in unavailable_lists for name in names}
    for name in sorted(unavailable - set(map(str.lower, rows.columns))):
        warnings.append(
            f'Some changes leave "{name}" as it was, and hold NULL in that column. Any value that the transform '
            "derives from it is NULL too."
        )
    return warnings
