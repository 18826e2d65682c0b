"""The action of `lake import`. It creates a history from another tool's table, in one commit."""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.history.imports.planner import PERIOD_COLUMNS
from medallion_lake.history.kinds import Operation, refusal_reason
from medallion_lake.tables.columns import column
from medallion_lake.tables.load_log import LoadLog
from runtime.actions.importing.exported_history import cast_to_dataset_types, read_export
from runtime.actions.importing.tools import time_columns, to_versions
from runtime.files.headers import format_names, snake_case
from runtime.history_config import history_config
from runtime.result import ImportCounts, ResultFields, TableResult
from runtime.spec import ImportSpec, JobSpec, Run
from runtime.transforms.known_columns import ColumnResolver, KnownColumns
from runtime.writers.comments import update_comments, with_comments
from runtime.writers.history import history_table


def import_history(spark: SparkSession, spec: JobSpec, run: Run) -> ResultFields:
    if not (plan := run.importing):
        raise LakeError("An import needs a plan. Start it with lake import.")
    table = spec["tables"][0]
    scratch = Folder(spark, run.locate(f"{spec['series_path']}/{run.run_id}-staged"))
    history = history_table(spark, spec, run)
    # The import would refuse this too, but only after the export has been read.
    if reason := refusal_reason(history.kind, Operation.IMPORT, history.path):
        raise LakeError(reason)
    try:
        run.progress(f"reading {plan['source']}")
        versions = to_versions(read_export(spark, plan, time_columns(plan), run, scratch), plan)
        rows = with_comments(_match_dataset_schema(versions, spec, plan, run), spec, table)
        valid_from, valid_to, deleted = PERIOD_COLUMNS
        imported = history.import_versions(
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
    run.warnings.extend(imported.warnings)
    if not run.dry_run:
        update_comments(spark, spec, run, {table["name"]: rows.schema})
    result = TableResult(
        name=table["name"], rows=imported.versions, version=imported.version, data_changed=True, schema_changed=True
    )
    counts = ImportCounts(
        read=imported.read,
        versions=imported.versions,
        deletes=imported.deletes,
        dropped=imported.dropped,
        folded=imported.folded,
        joined=imported.joined,
        repaired=imported.repaired,
    )
    return {"tables": [result], "rows": imported.versions, "imported": counts}


def _match_dataset_schema(versions: DataFrame, spec: JobSpec, plan: ImportSpec, run: Run) -> DataFrame:
    """Gives the versions the columns of the dataset's loads. Otherwise the next load would change every key."""
    spark = versions.sparkSession
    config = history_config(spec)
    inputs = {source["path"]: LoadLog(spark, run.locate(source["path"])).table for source in spec["inputs"]}
    loaded = {path: KnownColumns(table.toDF().schema.fields, True) for path, table in inputs.items() if table}
    expected = ColumnResolver(spark, plan["upstream"], loaded).result_columns(spec)
    versions = config.renames.apply(versions)
    fields = {snake_case(field.name): field for field in expected.fields}
    exported = [name for name in versions.columns if name not in PERIOD_COLUMNS]
    configured = [
        snake_case(config.renames.latest_name(name)) for name in (*config.business_key, *config.untracked_columns)
    ]
    extra = [name for name in exported if name not in (*fields, *configured) and expected.is_complete]
    if extra:
        # A column that is null in every open version was dropped in the past, so it is kept for the older versions.
        counts = versions.filter("__to IS NULL").agg(*(F.count(column(name)) for name in extra)).collect()[0]
        extra = [name for name, count in zip(extra, counts, strict=True) if count]
    if extra:
        run.warnings.append(f"The import leaves out {format_names(extra)}, which the dataset's own loads do not have.")
    absent = [field for name, field in fields.items() if name not in exported and name not in configured]
    if absent:
        names = format_names(field.name for field in absent)
        run.warnings.append(
            f"The table lacks {names}, so the next load adds a version for each key that has a value there."
        )
    if not expected.is_complete and set(exported) - fields.keys():
        run.warnings.append(
            "Config does not declare the type of every column, so some types come from the export. If the first load "
            "is refused because of a type, import again. The import then uses the types of the loaded inputs."
        )
    rows = cast_to_dataset_types(versions.drop(*extra), fields, spec["masked_columns"])
    return rows.withColumns({field.name: F.lit(None).cast(field.dataType) for field in absent})
