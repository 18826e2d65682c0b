"""A bronze dataset's source, as rows that are ready to check and write."""

import re
from collections.abc import Iterator
from tempfile import TemporaryDirectory

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType
from requests import JSONDecodeError

from medallion_lake.errors import LakeError, Unavailable
from medallion_lake.filesystem import Folder
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.load_log_entries import standing_loads
from runtime.files.download import is_folder
from runtime.files.formats.avro_file import as_parquet
from runtime.files.formats.detect import is_avro
from runtime.files.http_client import Http
from runtime.files.pagination import require_single_page
from runtime.files.raw_writer import STAGING, RawFiles, gathering_place
from runtime.files.staging.stage_files import Staging
from runtime.files.storage import StoredFile
from runtime.files.unpack import Member, choose, list_members
from runtime.result import Facts
from runtime.secrets import Secrets
from runtime.sources.batch import Candidate, Take
from runtime.sources.database.connection import Database
from runtime.sources.database.dump import dump
from runtime.sources.database.export_files import export_rows
from runtime.sources.database.raw_rows import kept_rows
from runtime.sources.fetch_context import FetchContext
from runtime.sources.tables.inputs import read_inputs
from runtime.spec import JobSpec, Run, TableSpec
from runtime.transforms.parameters import Context
from runtime.transforms.user_code import function_of, located


def extract(spark: SparkSession, spec: JobSpec, run: Run, take: Take) -> Facts:
    source = spec["source"]
    assert source
    raw = Folder(spark, run.locate(f"{source['raw_path']}/run_id={run.run_id}"))
    record = LoadRecord(spark, run.locate(spec["tables"][0]["path"]))
    # The last load, and any earlier one of this date, may have the same files.
    earlier = [record.last, *standing_loads(record.entries(), {run.at}.intersection(record.dates))]
    try:
        with gathering_place(raw) as place, TemporaryDirectory() as on_driver:
            files = fetched(spark, spec, run, place, on_driver)
            source_file = files.keep(spark, run, source, run.run_id, [it.source_file for it in earlier if it])
        loaded = record.table.toDF().schema if record.table and source["database"] else None
        if rows := database_rows(spark, spec, run, files.stored, loaded, run.run_id, f"{raw.path}/{STAGING}"):
            take([Candidate(spec["tables"][0], rows, source_file)])
            return {}
        with files.blaming_the_site():
            candidates = []
            for table, members, names in table_files(spark, spec, files.stored, f"{raw.path}/{STAGING}"):
                staging = Staging(spark, run, source["reading"], Folder(spark, f"{raw.path}/{STAGING}/{table['name']}"))
                candidates.append(Candidate(table, staging.rows(members, table["columns"], names), source_file))
        take(candidates)
        return {}
    finally:
        raw.delete(STAGING)


def database_rows(
    spark: SparkSession,
    spec: JobSpec,
    run: Run,
    files: dict[str, StoredFile],
    loaded: StructType | None,
    run_id: str,
    scratch: str,
) -> DataFrame | None:
    """Returns the rows of a database's snapshot or of an export of its table, and None for any other source."""
    source = spec["source"]
    assert source
    if (rows := kept_rows(spark, spec, files, run_id)) or not source["database"]:
        return rows
    ((table, members, _),) = table_files(spark, spec, files, scratch)
    staging = Staging(spark, run, source["reading"], Folder(spark, f"{scratch}/{table['name']}"))
    return export_rows(staging, spec, members, loaded, run_id)


def table_files(
    spark: SparkSession, spec: JobSpec, files: dict[str, StoredFile], scratch: str
) -> Iterator[tuple[TableSpec, list[Member], list[str]]]:
    """Each table with the files that feed it, and the names of all the source's."""
    assert spec["source"]
    members = list_members(files, spec["source"]["reading"])
    for table in spec["tables"]:
        chosen = choose(members, table["files"], len(spec["tables"]) == 1, table["optional"])
        avro = f"{scratch}/{table['name']}.avro"
        chosen = [as_parquet(spark, each, Folder(spark, avro)) if is_avro(each) else each for each in chosen]
        yield table, chosen, [*(member.name for member in members), *sorted(files)]


def fetched(
    spark: SparkSession, spec: JobSpec, run: Run, place: str, on_driver: str, listed: dict[str, str] | None = None
) -> RawFiles:
    """`listed` has files' addresses by their names, in place of the source."""
    source = spec["source"]
    assert source
    url, code, secrets = run.source or source["url"], source["fetch"], Secrets(source["secrets"], run.secret)
    http = Http(source["url"], source["headers"], secrets.value, run.progress, source["requests_per_second"])
    if listed:
        files = RawFiles(place, http)
        for name, address in listed.items():
            files.download(address, name)
        return files
    if source["database"] and not run.source:
        files, scratch = RawFiles(place, http), run.locate(f"{source['raw_path']}/run_id={run.run_id}/{STAGING}/dump")
        dump(spark, Database(spark, source["database"], secrets), Folder(spark, scratch), files, run.warnings.append)
        return files
    # A folder, such as a sample or a kept raw run, holds what fetch.py would have saved.
    if not code or (run.source and is_folder(run.source)):
        files = RawFiles(place, http)
        files.download(url)
        if not source["first_page_only"]:
            require_single_page(files, source["reading"])
        return files
    # The script is given its files' paths, and may read or change them.
    files = RawFiles(on_driver, http)
    given = Context.of(spec, run)
    context = FetchContext(
        url, run.run_date, read_inputs(spark, spec["inputs"], run).tables, files, given.env, given.vars
    )
    try:
        function_of(code, "fetch", "(context) that saves files", run.warnings.append)(context)
    except (Exception, SystemExit) as error:
        message = secrets.blanked(str(error if isinstance(error, LakeError) else located(code, error)))
        # A reply that is not the JSON which the script expects is, as a rule, an error page.
        kind = Unavailable if isinstance(error, (Unavailable, JSONDecodeError)) else LakeError
        is_absent = isinstance(error, LakeError) and error.is_absent
        raise kind(re.sub(r"(https?://[^\s?]*)\?[^\s\"']*", r"\1", message), is_absent=is_absent) from None
    if not files.urls:
        raise LakeError(f"{code['file']} saved no file. Call context.save or context.download.")
    return files
