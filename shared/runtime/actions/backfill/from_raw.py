"""Reads a bronze dataset's snapshots from raw. The snapshots that the user supplies are first stored there."""

import hashlib
import json
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from tempfile import TemporaryDirectory
from uuid import uuid4

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.history.schema import DATE_COLUMN
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import loads_in_effect
from runtime.actions.backfill.series import SeriesSnapshot, StagedSnapshots
from runtime.actions.backfill.snapshot_source import DateErrorScope, DateGroup, build_groups, keep_recorded_rows
from runtime.files.raw_reader import (
    MANIFEST,
    is_intact,
    list_raw_files,
    raw_folder_of,
    read_raw_manifest,
    source_file_of,
)
from runtime.files.staging.read_staged import date_folder, read_staged
from runtime.files.staging.stage_files import Staging
from runtime.files.storage import StoredFile
from runtime.fingerprints.code import digest
from runtime.fingerprints.fingerprint import Fingerprint, fingerprint_source, hash_content
from runtime.sources.batch import SourceBatch
from runtime.sources.extract import assign_files_to_tables, fetch_raw_files, read_database_rows
from runtime.spec import ArchiveSnapshotSpec, BackfillSpec, JobSpec, Run, source_spec, without_repeat_number


class RawSnapshotSource:
    def __init__(
        self, spark: SparkSession, spec: JobSpec, run: Run, plan: BackfillSpec, reusable: dict[str, SeriesSnapshot]
    ) -> None:
        self._spark, self._spec, self._plan, self._reusable = spark, spec, plan, reusable
        self._source = source_spec(spec)
        self._run = replace(run, progress=lambda text: None)
        load_log = LoadLog(spark, run.locate(spec["tables"][0]["path"]))
        self._loads = {load.run_date: load for load in loads_in_effect(load_log.entries(), load_log.dates)}
        self._source_files = {date: load.source_file for date, load in self._loads.items()}
        self._source_files |= plan["raw"]
        self._schema = load_log.table.toDF().schema if self._source["database"] and load_log.table else None
        self._described: dict[str, tuple[SeriesSnapshot, dict[str, StoredFile]]] = {}
        self._previous_source_file: str | None = None

    def describe(self, date: str) -> tuple[SeriesSnapshot, int]:
        supplied = self._plan["given"].get(date)
        earlier = self._reusable.get(date)
        if not supplied:
            source_file = self._source_files.get(date)
        elif (
            supplied["url"]
            and earlier
            and earlier.get("url") == supplied["url"]
            and is_intact(self._raw_folder(earlier["source_file"]))
        ):
            # An unfinished run has already downloaded this URL.
            source_file = earlier["source_file"]
        else:
            source_file = self._store_in_raw(date, supplied)
        folder = self._raw_folder(source_file)
        try:
            # Supplied files have just been hashed.
            files = list_raw_files(folder, verify=not supplied)
        except LakeError as error:
            raise LakeError(
                f"{self._spec['id']} cannot read its snapshot of {without_repeat_number(date)}. {error}"
            ) from None
        manifest = read_raw_manifest(folder)
        snapshot = SeriesSnapshot(
            print=digest(self._spec, date, [(file["name"], file["sha256"]) for file in manifest]),
            fingerprint=self._fingerprint(date, source_file, hash_content(self._spec, manifest)).to_dict(),
            source_file=source_file,
            warnings=[],
        )
        if supplied and supplied["url"]:
            snapshot["url"] = supplied["url"]
        self._described[date] = (snapshot, files)
        self._previous_source_file = source_file
        return snapshot, sum(file.size for file in files.values())

    def _raw_folder(self, source_file: str | None) -> str:
        """Only the folder's own name is taken from `source_file`, because the dataset may have been renamed since."""
        path = f"{self._source['raw_path']}/{raw_folder_of(source_file).rpartition('/')[2]}"
        folder = Folder(self._spark, self._run.locate(path))
        if self._plan["warehouse"] and not folder.names(MANIFEST):
            # A dry run's warehouse has only the raw files that the dry run has fetched itself.
            folder = Folder(self._spark, f"{self._plan['warehouse'].rstrip('/')}/{path}")
        return folder.url

    def _fingerprint(self, date: str, source_file: str | None, content: str) -> Fingerprint:
        recorded = self._loads.get(without_repeat_number(date))
        if recorded and recorded.source_file == source_file and date not in self._plan["dates"]:
            # A replay leaves the load log as it is, so readers must record the hash that the content has there.
            content = Fingerprint.of(recorded).content
        return keep_recorded_rows(fingerprint_source(self._spec, self._run.for_date(date), content), recorded)

    def _store_in_raw(self, date: str, supplied: ArchiveSnapshotSpec) -> str:
        """Returns the source file. The folder is named after its content, so a repeated backfill stores nothing."""
        run = replace(self._run.for_date(date), source=supplied["url"])
        with TemporaryDirectory() as on_driver:
            files = fetch_raw_files(self._spark, self._spec, run, on_driver, on_driver, supplied["files"])
            content_hash = hashlib.sha256(json.dumps(files.digests()).encode()).hexdigest()[:12]
            run_id = f"{date.replace(':', '')}-{content_hash}"
            folder = Folder(self._spark, run.locate(f"{self._source['raw_path']}/run_id={run_id}")).url
            if is_intact(folder):
                return source_file_of(self._source, run_id, read_raw_manifest(folder))
            possible_duplicates = [self._source_files.get(date), self._previous_source_file]
            return files.commit(self._spark, run, self._source, run_id, possible_duplicates)

    def read(self, dates: list[str], errors_for: DateErrorScope) -> AbstractContextManager[list[DateGroup]]:
        batch_id = uuid4().hex
        path = self._run.locate(f"{self._spec['series_path']}/{batch_id}")
        # A table's files are read together if they have the same columns and read options.
        run_ids_by_options: dict[tuple[int, str], dict[str, str]] = {}
        exports_by_schema: dict[str, dict[str, DataFrame]] = {}
        for date in dates:
            snapshot, files = self._described[date]
            run = replace(self._run, warnings=snapshot["warnings"])
            run_id = raw_folder_of(snapshot["source_file"]).rpartition("run_id=")[2]
            scratch = f"{path}/exports/{date_folder(date).replace('=', '-')}"
            with errors_for(date):
                if rows := read_database_rows(self._spark, self._spec, run, files, self._schema, run_id, scratch):
                    exports_by_schema.setdefault(rows.schema.simpleString(), {})[date] = rows.withColumn(
                        DATE_COLUMN, F.lit(date)
                    )
                    continue
                options_per_table = []
                for table, members, names in assign_files_to_tables(self._spark, self._spec, files, f"{path}/{run_id}"):
                    folder = Folder(self._spark, f"{path}/{table['name']}/{date_folder(date)}")
                    staging = Staging(self._spark, run, self._source["reading"], folder)
                    options_per_table.append(staging.stage(members, table["columns"], names))
                for table_index, options in enumerate(options_per_table):
                    run_ids_by_options.setdefault((table_index, json.dumps(options)), {})[date] = run_id
        groups = build_groups(self._spec["tables"][0], exports_by_schema.values())
        for (table_index, options_json), run_ids in run_ids_by_options.items():
            table = self._spec["tables"][table_index]
            columns, detected = json.loads(options_json)
            rows = read_staged(self._spark, f"{path}/{table['name']}", columns, detected, run_ids)
            staged = StagedSnapshots(
                folder=f"{batch_id}/{table['name']}", columns=columns, settled=detected, run_ids=run_ids
            )
            groups.append(DateGroup(list(run_ids), SourceBatch(table, rows, None), staged))
        return nullcontext(groups)
