"""Extracts a bronze dataset's source into raw, and reads the raw files as rows that are ready to check and write."""

import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType
from requests import JSONDecodeError

from medallion_lake.errors import LakeError, Unavailable
from medallion_lake.filesystem import Folder
from medallion_lake.tables.load_log_entries import Entry, loads_in_effect
from runtime.files.download import is_folder
from runtime.files.formats.avro_file import avro_to_parquet
from runtime.files.formats.detect import is_avro
from runtime.files.http_client import HttpClient
from runtime.files.pagination import require_single_page
from runtime.files.raw_reader import read_raw_manifest
from runtime.files.raw_writer import STAGING, RawFiles, download_folder
from runtime.files.staging.stage_files import Staging
from runtime.files.storage import StoredFile
from runtime.files.unpack import Member, list_members, select_members
from runtime.fingerprints.fingerprint import fingerprint_source, hash_content
from runtime.fingerprints.reuse import reuse_tables
from runtime.fingerprints.stored import open_load_log
from runtime.result import ResultFields
from runtime.secrets import Secrets
from runtime.sources.batch import OnBatch, SourceBatch
from runtime.sources.database.connection import Database, display_url
from runtime.sources.database.dump import dump_tables
from runtime.sources.database.export_files import read_export_rows
from runtime.sources.database.raw_rows import DUMP_SUFFIX, read_dump_rows
from runtime.sources.database.table_query import TableDump
from runtime.sources.fetch_context import FetchContext
from runtime.sources.tables.inputs import Inputs
from runtime.spec import JobSpec, Run, TableSpec, source_spec
from runtime.transforms.parameters import Context
from runtime.transforms.user_code import load_user_function, locate_error


def extract(spark: SparkSession | None, spec: JobSpec, run: Run, on_batch: OnBatch) -> ResultFields:
    source = source_spec(spec)
    raw_folder = Folder(spark, run.locate(f"{source['raw_path']}/run_id={run.run_id}"))
    scratch = f"{raw_folder.path}/{STAGING}"
    load_log = open_load_log(spark, run, spec["tables"][0]["path"])
    # The last load, and any earlier load for this date, may have had identical files.
    earlier_loads = [load_log.last, *loads_in_effect(load_log.entries(), {run.load_date}.intersection(load_log.dates))]
    # A reused load fetches for itself, so these are kept apart from the warnings that are stored for it to repeat.
    fetch_warnings: list[str] = []
    earlier_warnings = len(run.warnings)
    try:
        with download_folder(raw_folder) as download_path, TemporaryDirectory() as driver_path:
            files = fetch_raw_files(spark, spec, replace(run, warnings=fetch_warnings), download_path, driver_path)
            earlier_files = [load.source_file for load in earlier_loads if load]
            source_file = files.commit(spark, run, source, run.run_id, earlier_files)
        manifest = read_raw_manifest(raw_folder.url)
        fingerprint = replace(
            fingerprint_source(spec, run, hash_content(spec, manifest)),
            is_delivery=not run.source and run.run_date == dt.datetime.now(dt.UTC).date(),
        )
        file_names = [file["name"] for file in manifest]
        load = Entry(run.load_date, run.run_id, source_file, run.sample, fingerprint=fingerprint.to_dict())
        if reused := reuse_tables(spark, spec, run, load, file_names):
            return reused

        spark = spark or run.start_spark()
        to_batch = partial(SourceBatch, source_file=source_file, fingerprint=fingerprint, file_names=file_names)
        bronze_schema = load_log.table.toDF().schema if source["database"] and load_log.table else None
        if rows := read_database_rows(spark, spec, run, files.stored, bronze_schema, run.run_id, scratch):
            on_batch([to_batch(spec["tables"][0], rows)])
            return {}
        with files.attribute_errors_to_site():
            batches = []
            for table, members, all_names in assign_files_to_tables(spark, spec, files.stored, scratch):
                staging = Staging(spark, run, source["reading"], Folder(spark, f"{scratch}/{table['name']}"))
                batches.append(to_batch(table, staging.rows(members, table["columns"], all_names)))
        on_batch(batches)
        return {}
    finally:
        run.warnings[earlier_warnings:earlier_warnings] = fetch_warnings
        raw_folder.delete(STAGING)


def read_database_rows(
    spark: SparkSession,
    spec: JobSpec,
    run: Run,
    files: dict[str, StoredFile],
    bronze_schema: StructType | None,
    run_id: str,
    scratch: str,
) -> DataFrame | None:
    """
    Returns the rows of a database dump, or of an export of the database's table. Returns None for any other source.

    `bronze_schema` is the schema of the stored table, or None before the first load.
    """
    source = source_spec(spec)
    rows = read_dump_rows(spark, spec, files, run_id)
    if rows or not source["database"]:
        return rows
    ((table, members, _),) = assign_files_to_tables(spark, spec, files, scratch)
    staging = Staging(spark, run, source["reading"], Folder(spark, f"{scratch}/{table['name']}"))
    return read_export_rows(staging, spec, members, bronze_schema, run_id)


def assign_files_to_tables(
    spark: SparkSession, spec: JobSpec, files: dict[str, StoredFile], scratch: str
) -> Iterator[tuple[TableSpec, list[Member], list[str]]]:
    """Yields each table, the files that feed the table, and the names of all of the source's files."""
    members = list_members(files, source_spec(spec)["reading"])
    is_only_table = len(spec["tables"]) == 1
    for table in spec["tables"]:
        selected = select_members(members, table["files"], is_only_table, table["optional"])
        avro_path = f"{scratch}/{table['name']}.avro"
        selected = [
            avro_to_parquet(spark, file, Folder(spark, avro_path)) if is_avro(file) else file for file in selected
        ]
        yield table, selected, [*(member.name for member in members), *sorted(files)]


def fetch_raw_files(
    spark: SparkSession | None,
    spec: JobSpec,
    run: Run,
    download_path: str,
    driver_path: str,
    urls_by_name: dict[str, str] | None = None,
) -> RawFiles:
    """
    Downloads or dumps the source, or runs the dataset's fetch.py, and returns the raw files.

    If `urls_by_name` is given, those files are downloaded instead of the source.
    """
    source = source_spec(spec)
    url = run.source or source["url"]
    script = source["fetch"]
    secrets = Secrets(source["secrets"], run.secret)
    http = HttpClient(source["url"], source["headers"], secrets.value, run.progress, source["requests_per_second"])
    if urls_by_name:
        files = RawFiles(download_path, http)
        for name, file_url in urls_by_name.items():
            files.download(file_url, name)
        return files
    if source["database"] and not run.source:
        files = RawFiles(download_path, http)
        dumped_files = run.dumped_files or _dump_alone(spark or run.start_spark(), spec, run, secrets).files
        for number, file in enumerate(dumped_files(run.warnings.append), 1):
            files.add_generated_file(file, f"rows-{number:05}{DUMP_SUFFIX}", display_url(source["database"]))
        return files
    # A folder, such as a sample or an earlier raw run, already holds the files that fetch.py would have saved.
    if not script or (run.source and is_folder(run.source)):
        files = RawFiles(download_path, http)
        files.download(url)
        if not source["first_page_only"]:
            require_single_page(files, source["reading"])
        return files
    # The script receives the paths of its files and may read or change the files, so they are kept on the driver.
    files = RawFiles(driver_path, http)
    run_context = Context.of(spec, run)
    # The script may use Spark even if it has no inputs.
    tables = Inputs(spark or run.start_spark(), spec["inputs"], run).open_tables()
    context = FetchContext(url, run.run_date, tables, files, run_context.env, run_context.vars)
    try:
        load_user_function(script, "fetch", "(context) that saves files", run.warnings.append)(context)
    except (Exception, SystemExit) as error:
        message = secrets.redact(str(error if isinstance(error, LakeError) else locate_error(script, error)))
        # A response that is not the JSON that the script expects is usually an error page.
        error_class = Unavailable if isinstance(error, (Unavailable, JSONDecodeError)) else LakeError
        is_absent = isinstance(error, LakeError) and error.is_absent
        # Query strings are removed from URLs, because they may hold tokens.
        raise error_class(re.sub(r"(https?://[^\s?]*)\?[^\s\"']*", r"\1", message), is_absent=is_absent) from None
    if not files.urls:
        raise LakeError(f"{script['file']} saved no file. Call context.save or context.download.")
    return files


def _dump_alone(spark: SparkSession, spec: JobSpec, run: Run, secrets: Secrets) -> TableDump:
    source = source_spec(spec)
    assert source["database"]
    scratch = Folder(spark, run.locate(f"{source['raw_path']}/run_id={run.run_id}/{STAGING}/dump"))
    dump = TableDump(Database(spark, source["database"], secrets), spec["tables"][0], scratch)
    run.progress(f"reading {dump.database.display_url}")
    dump_tables(spark, [dump])
    return dump
