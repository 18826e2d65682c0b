"""Reads a bronze dataset's files with its current config. They come from raw or from this disk, never from a URL."""

from dataclasses import replace

from pyspark.sql import SparkSession
from pyspark.sql import types as T

from local.plan.tables import PlannedTables
from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from runtime.files.raw_reader import list_raw_files, raw_folder_of
from runtime.files.staging.stage_files import Staging
from runtime.files.storage import StoredFile
from runtime.sources.batch import SourceBatch
from runtime.sources.excluded_columns import drop_excluded_columns
from runtime.sources.extract import assign_files_to_tables, extract, read_database_rows
from runtime.spec import JobSpec, Run, source_spec
from runtime.transforms.known_columns import declared_columns


def list_latest_raw(spec: JobSpec, run: Run, tables: PlannedTables) -> dict[str, StoredFile]:
    """Returns the raw files of the snapshot that the tables hold. Raises a LakeError if they are gone."""
    entries = (tables.load_log(table["path"]).last for table in spec["tables"])
    source_file = next((entry.source_file for entry in entries if entry), None)
    folder_name = raw_folder_of(source_file).rpartition("/")[2]
    return list_raw_files(run.locate(f"{source_spec(spec)['raw_path']}/{folder_name}"))


def read_raw(
    spec: JobSpec, run: Run, tables: PlannedTables, files: dict[str, StoredFile], scratch: str
) -> list[SourceBatch]:
    spark = tables.spark
    source = source_spec(spec)
    first_table = spec["tables"][0]
    stored_schema = tables.rows(first_table["path"]).schema
    if rows := read_database_rows(spark, spec, run, files, stored_schema, run.run_id, scratch):
        return [SourceBatch(first_table, rows, None)]
    batches = []
    for table, members, names in assign_files_to_tables(spark, spec, files, scratch):
        staging = Staging(spark, run, source["reading"], Folder(spark, f"{scratch}/{table['name']}"))
        batches.append(SourceBatch(table, staging.rows(members, table["columns"], names), None))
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
        for batch in batches:
            schemas[batch.table["name"]] = drop_excluded_columns(batch.rows, spec, batch.table).drop("__origin").schema

    try:
        extract(spark, spec, replace(run, warehouse=scratch, source=local_source), keep_schemas)
    except LakeError as error:
        run.warnings.append(f"Its columns could not be read from {local_source}. {error}")
    return schemas
