"""`lake import`: a history that begins as another tool left it, in one commit."""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.history.imports.planner import PERIOD_COLUMNS
from medallion_lake.history.kinds import Operation, refusal
from medallion_lake.tables.columns import column
from medallion_lake.tables.load_log import LoadRecord
from runtime.actions.importing.exported_history import cast_to_dataset_types, read_export
from runtime.actions.importing.tools import time_columns, to_versions
from runtime.files.headers import listing, snake_case
from runtime.history_config import history_config
from runtime.result import Facts, ImportCounts, TableResult
from runtime.spec import ImportSpec, JobSpec, Run
from runtime.transforms.known_columns import Columns, Known
from runtime.writers.comments import commented, update_comments
from runtime.writers.history import history_table


def import_history(spark: SparkSession, spec: JobSpec, run: Run) -> Facts:
    if not (plan := run.importing):
        raise LakeError("An import needs its plan. Start it with lake import.")
    table, scratch = spec["tables"][0], Folder(spark, run.locate(f"{spec['series_path']}/{run.run_id}-staged"))
    history = history_table(spark, spec, run)
    # The import would refuse this too, but only after the export has been read.
    if reason := refusal(history.kind, Operation.IMPORT, history.path):
        raise LakeError(reason)
    try:
        run.progress(f"reading {plan['source']}")
        theirs = to_versions(read_export(spark, plan, time_columns(plan), run, scratch), plan)
        rows = commented(_as_loads_will_be(theirs, spec, plan, run), spec, table)
        valid_from, valid_to, deleted = PERIOD_COLUMNS
        done = history.import_versions(
            rows,
            valid_from=valid_from,
            valid_to=valid_to,
            deleted=deleted,
            repair=plan["repair"],
            run_id=run.run_id,
            source_file=f"{plan['tool']}:{plan['source']}",
            dry_run=run.dry_run,
        )
    finally:
        scratch.delete()
    run.warnings.extend(done.warnings)
    if not run.dry_run:
        update_comments(spark, spec, run, {table["name"]: rows.schema})
    result = TableResult(
        name=table["name"], rows=done.versions, version=done.version, data_changed=True, schema_changed=True
    )
    counts = ImportCounts(
        read=done.read,
        versions=done.versions,
        deletes=done.deletes,
        dropped=done.dropped,
        folded=done.folded,
        joined=done.joined,
        repaired=done.repaired,
    )
    return {"tables": [result], "rows": done.versions, "imported": counts}


def _as_loads_will_be(theirs: DataFrame, spec: JobSpec, plan: ImportSpec, run: Run) -> DataFrame:
    """Any other name, type or column would give each key a new version at the next load."""
    spark, config = theirs.sparkSession, history_config(spec)
    tables = {it["path"]: LoadRecord(spark, run.locate(it["path"])).table for it in spec["inputs"]}
    loaded = {path: Known(table.toDF().schema.fields, True) for path, table in tables.items() if table}
    coming = Columns(spark, plan["upstream"], loaded).of_result(spec)
    theirs = config.renames.applied(theirs)
    fields = {snake_case(field.name): field for field in coming.fields}
    own = [name for name in theirs.columns if name not in PERIOD_COLUMNS]
    named = [snake_case(config.renames.last(it)) for it in (*config.business_key, *config.untracked_columns)]
    if extra := [name for name in own if name not in (*fields, *named) and coming.is_whole]:
        # One that no open version has a value in is a column of the past.
        counts = theirs.filter("__to IS NULL").agg(*(F.count(column(name)) for name in extra)).collect()[0]
        if extra := [name for name, count in zip(extra, counts, strict=True) if count]:
            run.warnings.append(f"It leaves out {listing(extra)}, which the dataset's own loads do not have.")
    if absent := [field for name, field in fields.items() if name not in own and name not in named]:
        names = listing(field.name for field in absent)
        run.warnings.append(
            f"The table lacks {names}, so the next load gives a version to each key with a value there."
        )
    if not coming.is_whole and set(own) - fields.keys():
        run.warnings.append(
            "Config does not give the types of all its columns, so some are the export's. If the first load is refused "
            "for that, import again: its inputs will then tell."
        )
    rows = cast_to_dataset_types(theirs.drop(*extra), fields, spec["masked_columns"])
    return rows.withColumns({it.name: F.lit(None).cast(it.dataType) for it in absent})
