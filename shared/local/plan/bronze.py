"""Reads a bronze dataset's files with its current config. They come from raw or from this disk, never from a URL."""

from dataclasses import replace

from pyspark.sql import SparkSession
from pyspark.sql import types as T

from local.plan.tables import PlannedTables
from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from runtime.files.raw_reader import list_raw_files, raw_folder_of
from runtime.files.staging.stage_files import Staging
from runtime.sources.batch import SourceBatch
from runtime.sources.extract import assign_files_to_tables, extract, read_database_rows
from runtime.spec import JobSpec, Run, source_spec
from runtime.transforms.known_columns import declared_columns


def read_latest_raw(spec: JobSpec, run: Run, tables: PlannedTables, scratch: str) -> list[SourceBatch]:
    """Returns the rows of the snapshot that the tables hold. If its raw files are gone, warns and returns nothing."""
    spark = tables.spark
    source = source_spec(spec)
    first_table = spec["tables"][0]
    last = tables.load_log(first_table["path"]).last
    source_file = last.source_file if last else None
    folder_name = raw_folder_of(source_file).rpartition("/")[2]
    try:
        files = list_raw_files(run.locate(f"{source['raw_path']}/{folder_name}"))
    except LakeError as error:
        run.warnings.append(f"Its config could not be tried on its latest files. {error}")
        return []
    run = replace(run, run_id=folder_name.removeprefix("run_id="))
    stored_schema = tables.rows(first_table["path"]).schema
    if rows := read_database_rows(spark, spec, run, files, stored_schema, run.run_id, scratch):
        return [SourceBatch(first_table, rows, source_file)]
    batches = []
    for table, members, names in assign_files_to_tables(spark, spec, files, scratch):
        staging = Staging(spark, run, source["reading"], Folder(spark, f"{scratch}/{table['name']}"))
        batches.append(SourceBatch(table, staging.rows(members, table["columns"], names), source_file))
    return batches


def read_local_source(
    spark: SparkSession, spec: JobSpec, run: Run, local_source: str | None, scratch: str
) -> dict[str, T.StructType]:
    """Returns the columns of each table, if the config does not list them all and a local file shows them."""
    is_declared = all(declared_columns(spec, table["name"]).is_complete for table in spec["tables"])
    if is_declared or not local_source or spec["reads"] not in ("files", "database"):
        return {}
    schemas = {}

    def keep_schemas(batches: list[SourceBatch]) -> None:
        schemas.update({batch.table["name"]: batch.rows.drop("__origin").schema for batch in batches})

    try:
        extract(spark, spec, replace(run, warehouse=scratch, source=local_source), keep_schemas)
    except LakeError as error:
        run.warnings.append(f"Its columns could not be read from {local_source}. {error}")
    return schemas
