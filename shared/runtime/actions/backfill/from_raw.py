"""A bronze dataset's snapshots. Those that are given are first kept in raw, and all are read from there."""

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
from medallion_lake.history.schema import DATE
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.load_log_entries import standing_loads
from runtime.actions.backfill.series import SeriesSnapshot, StagedSnapshots
from runtime.actions.backfill.snapshot_source import DateErrorScope, DateGroup, build_groups, compute_fingerprint
from runtime.files.raw_reader import folder_of, is_intact, kept_files, manifest_of, source_file_of
from runtime.files.staging.read_staged import date_folder, read_staged
from runtime.files.staging.stage_files import Staging
from runtime.files.storage import StoredFile
from runtime.sources.batch import Candidate
from runtime.sources.extract import database_rows, fetched, table_files
from runtime.spec import BackfillSpec, GivenSpec, JobSpec, Run, source_spec, without_repeat_number


class RawSnapshotSource:
    def __init__(
        self, spark: SparkSession, spec: JobSpec, run: Run, plan: BackfillSpec, earlier: dict[str, SeriesSnapshot]
    ) -> None:
        self._spark, self._spec, self._source, self._plan, self._earlier = spark, spec, source_spec(spec), plan, earlier
        self._run = replace(run, progress=lambda text: None)
        record = LoadRecord(spark, run.locate(spec["tables"][0]["path"]))
        self._loaded = {load.run_date: load.source_file for load in standing_loads(record.entries(), record.dates)}
        self._loaded |= plan["raw"]
        self._schema = record.table.toDF().schema if record.table and self._source["database"] else None
        self._found: dict[str, tuple[SeriesSnapshot, dict[str, StoredFile]]] = {}
        self._previous: str | None = None

    def describe(self, date: str) -> tuple[SeriesSnapshot, int]:
        given, earlier = self._plan["given"].get(date), self._earlier.get(date)
        # A dry run's warehouse has only the raw files that it has fetched itself.
        warehouse = self._run.warehouse if given else self._plan["warehouse"] or self._run.warehouse

        def raw_folder(source_file: str | None) -> str:
            return Folder(self._spark, f"{warehouse.rstrip('/')}/{folder_of(source_file)}").url

        source_file = self._loaded.get(date)
        if given and given["url"] and earlier and earlier.get("url") == given["url"]:
            is_kept = is_intact(raw_folder(earlier["source_file"]))
            source_file = earlier["source_file"] if is_kept else self._keep(date, given)
        elif given:
            source_file = self._keep(date, given)
        folder = raw_folder(source_file)
        try:
            # Files that were given have just been hashed.
            files = kept_files(folder, verify=not given)
        except LakeError as error:
            raise LakeError(
                f"{self._spec['id']} cannot read its snapshot of {without_repeat_number(date)}. {error}"
            ) from None
        contents = [(it["name"], it["sha256"]) for it in manifest_of(folder)]
        snapshot = SeriesSnapshot(
            print=compute_fingerprint(self._spec, date, contents), source_file=source_file, warnings=[]
        )
        if given and given["url"]:
            snapshot["url"] = given["url"]
        self._found[date], self._previous = (snapshot, files), source_file
        return snapshot, sum(file.size for file in files.values())

    def _keep(self, date: str, given: GivenSpec) -> str:
        """The folder is named by the content, so a backfill that is repeated stores nothing."""
        run = replace(self._run.on(date), source=given["url"])
        with TemporaryDirectory() as on_driver:
            files = fetched(self._spark, self._spec, run, on_driver, on_driver, given["files"])
            run_id = f"{date.replace(':', '')}-{hashlib.sha256(json.dumps(files.digests()).encode()).hexdigest()[:12]}"
            folder = Folder(self._spark, run.locate(f"{self._source['raw_path']}/run_id={run_id}")).url
            if is_intact(folder):
                return source_file_of(self._source, run_id, manifest_of(folder))
            earlier = [self._loaded.get(date), self._previous]
            return files.keep(self._spark, run, self._source, run_id, earlier)

    def rows(self, dates: list[str], about: DateErrorScope) -> AbstractContextManager[list[DateGroup]]:
        batch = uuid4().hex
        path = self._run.locate(f"{self._spec['series_path']}/{batch}")
        # Files that are read in the same way are read as one.
        alike: dict[tuple[int, str], dict[str, str]] = {}
        typed: dict[str, dict[str, DataFrame]] = {}
        for date in dates:
            snapshot, files = self._found[date]
            run, readings = replace(self._run, warnings=snapshot["warnings"]), []
            run_id = folder_of(snapshot["source_file"]).rpartition("run_id=")[2]
            scratch = f"{path}/exports/{date_folder(date).replace('=', '-')}"
            with about(date):
                if rows := database_rows(self._spark, self._spec, run, files, self._schema, run_id, scratch):
                    typed.setdefault(rows.schema.simpleString(), {})[date] = rows.withColumn(DATE, F.lit(date))
                    continue
                for table, members, names in table_files(self._spark, self._spec, files, f"{path}/{run_id}"):
                    folder = Folder(self._spark, f"{path}/{table['name']}/{date_folder(date)}")
                    readings.append(
                        Staging(self._spark, run, self._source["reading"], folder).stage(
                            members, table["columns"], names
                        )
                    )
                for place, reading in enumerate(readings):
                    alike.setdefault((place, json.dumps(reading)), {})[date] = run_id
        groups = build_groups(self._spec["tables"][0], typed.values())
        for (place, text), run_ids in alike.items():
            table, (columns, settled) = self._spec["tables"][place], json.loads(text)
            rows = read_staged(self._spark, f"{path}/{table['name']}", columns, settled, run_ids)
            staged = StagedSnapshots(
                folder=f"{batch}/{table['name']}", columns=columns, settled=settled, run_ids=run_ids
            )
            groups.append(DateGroup(list(run_ids), Candidate(table, rows, None), staged))
        return nullcontext(groups)
