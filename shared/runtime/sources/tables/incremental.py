"""
The source of silver and gold that add to what they have: the rows that a stream has gained, or a partial extract.

Its position marks how far the stream has been read, and has a `print` of what the rows were made with. Whenever that
does not tell what is new, all of the stream is read: a plain table is then made anew, and a history meets repeats.
The history refuses them if they are no longer the changes that it received.
"""

import hashlib
import json

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError, Skipped, count_of
from medallion_lake.history.changes.guards import Reread
from medallion_lake.history.changes.rows import OP, UNAVAILABLE
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.plain import require_no_history
from runtime.result import Facts
from runtime.sources.batch import Candidate, Position, Take
from runtime.sources.cdc.change_columns import changes_settings
from runtime.sources.tables.inputs import Tables, read_inputs
from runtime.sources.tables.new_rows import Growing
from runtime.sources.tables.snapshots import derived_rows
from runtime.spec import InputSpec, JobSpec, Run
from runtime.transforms import row_by_row
from runtime.transforms.execute import own_session
from runtime.writers import row_order


def read_batches(spark: SparkSession, spec: JobSpec, run: Run, take: Take) -> Facts:
    path = run.locate(spec["tables"][0]["path"])
    record = LoadRecord(spark, path)
    if spec["write"]["mode"] != "history":
        _require_plain(record, path, run)
    with own_session(spark, spec["transform"]):
        run.progress("reading its inputs")
        inputs, reread = read_inputs(spark, spec["inputs"], run), Reread.NO
        position = {"batches": 0, "rows": int(bool(record.table))} | ((record.last and record.last.position) or {})
        if stream := next((it for it in spec["inputs"] if it["gained"]), None):
            gained, reread = _gained(Growing(spark, run.locate(stream["path"])), position, spec, run)
            if gained is None:
                return {}
            rows = _transformed(spec, run, inputs.tables, stream, gained)
        else:
            rows = derived_rows(spark, spec, run, inputs.tables)
        take([Candidate(spec["tables"][0], rows, inputs.source_file, position=position, reread=reread)])
    return {}


def _require_plain(record: LoadRecord, path: str, run: Run) -> None:
    require_no_history(record, path)
    if record.last and run.at < record.last.run_date[:10]:
        raise Skipped(f"It shows {record.last.run_date}, and a table without history never goes back in time.")


def _gained(stream: Growing, position: Position, spec: JobSpec, run: Run) -> tuple[DataFrame | None, Reread]:
    """Returns the rows to take, if any, and whether a history may have received some. It moves the position on."""
    changes, mark = changes_settings(spec), position.get("mark")
    made_with = "" if changes else _print(spec)
    files = stream.files_since(mark) if position.get("print") == made_with and not run.backfill else None
    if files == []:
        return None, Reread.NO
    position |= {"mark": stream.mark, "print": made_with}
    if files and (rows := stream.rows_of(files)):
        return rows, Reread.NO
    if not changes:
        position["rows"] = 0
        run.progress("making it from all of its stream")
        return stream.whole, Reread.NO
    if not mark:
        return stream.whole, Reread.NO
    if not (changes["time"] or changes["feed"]):
        return _taken_after(stream.whole, mark["loaded_at"]), Reread.NO
    is_new_code = mark.get("print", stream.mark["print"]) != stream.mark["print"]
    return stream.whole, Reread.NEW_CODE if is_new_code else Reread.SAME_CODE


def _print(spec: JobSpec) -> str:
    code = spec["transform"]
    read = {name: it for name, it in spec["vars"].items() if code and (code["modules"] or name in code["text"])}
    inputs = [it["path"] for it in spec["inputs"]]
    facts = [code and [code["text"], code["modules"]], read, inputs, spec["tables"][0]["expectations"]]
    return hashlib.sha256(json.dumps([facts, spec["write"].get("key_columns")], sort_keys=True).encode()).hexdigest()[
        :16
    ]


def _taken_after(rows: DataFrame, moment: int) -> DataFrame:
    """A change that is dated by its run is no repeat if it is read again."""
    for name in {"_ingested_at", "_ingestion_timestamp"}.intersection(rows.columns):
        return rows.filter(F.unix_micros(name) > moment)
    raise LakeError(
        "Its stream was rewritten or restored, so it is not known which changes are new. Give them a changes.time, or "
        "keep _ingested_at or _ingestion_timestamp in that stream."
    )


def _transformed(spec: JobSpec, run: Run, tables: Tables, stream: InputSpec, gained: DataFrame) -> DataFrame:
    spark, write, keeps_order = gained.sparkSession, spec["write"], True
    if spec["transform"]:
        tables[stream["view"]] = row_by_row.stand_in(gained)
        try:
            keeps_order = row_by_row.keeps_order(derived_rows(spark, spec, run, tables), stream["dataset"])
        except LakeError as error:
            if "streaming" not in str(error).lower():
                raise
            raise row_by_row.refusal(stream["dataset"], "an action on them, such as count or collect") from None
    changes = changes_settings(spec)
    later_wins = write.get("key_columns") or (changes and not (changes["time"] or changes["order"] or changes["feed"]))
    ordered = row_order.in_order(gained) if later_wins and keeps_order else None
    tables[stream["view"]] = ordered or gained
    rows = derived_rows(spark, spec, run, tables)
    if spec["transform"] and {OP, UNAVAILABLE} <= set(gained.columns) & set(rows.columns):
        run.warnings.extend(_losses(gained, rows))
    if later_wins and not ordered:
        ordered = row_order.in_order(rows)
        rows = ordered or rows
    return row_order.numbered(rows) if ordered else rows


def _losses(feed: DataFrame, rows: DataFrame) -> list[str]:
    """What a transform easily does to a change feed, and a history cannot see."""
    deletes = F.count_if(F.col(OP).isin("d", "t"))
    (had,), (has, lists) = feed.agg(deletes).collect()[0], rows.agg(deletes, F.collect_set(UNAVAILABLE)).collect()[0]
    lost = [
        f"The transform drops {count_of(had - has, 'delete')}, whose keys stay. Keep the rows where {OP} is d or t."
    ]
    gone = sorted({name for names in lists for name in names} - set(map(str.lower, rows.columns)))
    return lost * bool(has < had) + [
        f'Some changes leave "{name}" as it was, and are NULL in it. So is whatever the transform makes of it.'
        for name in gone
    ]
