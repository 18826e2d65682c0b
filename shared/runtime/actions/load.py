"""The load action. It reads rows from the dataset's source, checks them, and writes them to the dataset's tables."""

from dataclasses import replace
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql.types import StructType

from medallion_lake.errors import LakeError, format_count
from medallion_lake.history.schema import AUDIT_COLUMNS
from medallion_lake.tables.load_log import DeltaLogFiles
from medallion_lake.tables.load_log_entries import Entry
from runtime.actions.before_write import add_column_metadata, check_layout, check_sample_mixing
from runtime.checks.quarantine import IDENTITY_COLUMNS, quarantine
from runtime.checks.row_checks import CheckedRows, check_rows, describe_unknown_pii_column, expectation_warnings
from runtime.checks.row_counts import add_row_counts, with_zero_counts
from runtime.fingerprints.alerts import check_unchanged_source
from runtime.fingerprints.reuse import fingerprint_if_unchanged, logged_checks
from runtime.fingerprints.stored import open_load_log
from runtime.result import ResultFields, TableResult
from runtime.sources.batch import BatchReader, SnapshotReader, SourceBatch
from runtime.sources.cdc.change_columns import changes_settings
from runtime.sources.column_warnings import warn_about_missing_columns, warn_about_reserved_columns
from runtime.sources.excluded_columns import describe_unknown_exclusion
from runtime.sources.extract import extract
from runtime.sources.incoming_files.source import read_files
from runtime.sources.kafka.source import read_topic
from runtime.sources.tables.incremental import read_batches
from runtime.sources.tables.snapshots import derive_snapshot
from runtime.spec import JobSpec, Run, is_bronze, stream_spec
from runtime.writers.comments import update_comments
from runtime.writers.dispatch import write_table
from runtime.writers.history import total_key_counts
from runtime.writers.request import WriteRequest

SNAPSHOT_SOURCES: dict[str, SnapshotReader] = {"files": extract, "database": extract, "tables": derive_snapshot}
BATCH_SOURCES: dict[str, BatchReader] = {"incoming_files": read_files, "kafka": read_topic, "batches": read_batches}


def load(spark: SparkSession | None, spec: JobSpec, run: Run) -> ResultFields:
    """Without a session, Spark is started only if the tables cannot be reused."""
    check_sample_mixing(spark, spec, run)
    run.warnings.extend(spec["warnings"])
    loader = _BatchLoader(spark, spec, run)
    try:
        if read_snapshot := SNAPSHOT_SOURCES.get(spec["reads"]):
            source_fields = read_snapshot(spark, spec, run, loader.on_batch)
        else:
            source_fields = BATCH_SOURCES[spec["reads"]](spark or run.start_spark(), spec, run, loader.on_batch)
        loader.totals |= {table["name"]: table for table in source_fields.get("tables", [])}
    finally:
        loader.add_warnings()
    if not source_fields.get("reused"):
        update_comments(spark or run.start_spark(), spec, run, loader.schemas)
    source_fields |= check_unchanged_source(spark, spec, run)
    tables = list(loader.totals.values())
    return {"tables": tables, "rows": sum(table["rows"] for table in tables), **loader.writer_fields, **source_fields}


class _BatchLoader:
    """Checks and writes a source's snapshot or batches, and adds up the results for each table."""

    def __init__(self, spark: SparkSession | None, spec: JobSpec, run: Run) -> None:
        self._spark, self._spec, self._run = spark, spec, run
        self._earlier_warnings = len(run.warnings)
        self._is_stream = bool(stream_spec(spec))
        self._stream_columns: list[str] = []
        self._source_columns: dict[str, list[str]] = {}
        self.writer_fields = ResultFields()
        self.schemas: dict[str, StructType] = {}
        self.totals = {
            table["name"]: with_zero_counts(TableResult(name=table["name"], rows=0)) for table in spec["tables"]
        }
        # These datasets may get no batch at all, and still need a complete result.
        if self._is_stream or spec["reads"] == "batches":
            for table in spec["tables"]:
                version = DeltaLogFiles(spark, run.locate(table["path"])).latest
                self.totals[table["name"]].update({"version": version, "data_changed": False, "batches": 0})
            if not self._is_stream:
                self.writer_fields = total_key_counts([])

    def on_batch(self, batches: list[SourceBatch]) -> None:
        """`batches` holds the rows for each of the dataset's tables."""
        columns = [name for batch in batches for name in batch.rows.columns]
        self._run.on_columns(columns)
        self._source_columns = {batch.table["name"]: batch.rows.columns for batch in batches}
        if not self._is_stream:
            self._run.progress("checking")
            if message := self._describe_unknown_column(columns):
                raise LakeError(message)
        # No table is written unless all of the tables pass their checks.
        passed = [(batch, check_rows(batch, self._spec, self._run)) for batch in batches]
        for batch, checked in passed:
            add_row_counts(self.totals[batch.table["name"]], checked.counts)
            if not is_bronze(self._spec):
                warn_about_reserved_columns(checked.rows, self._spec, self._run)
        # A load that reuses this one repeats the warnings so far. A writer's warnings, such as of a mass change, are
        # not repeated, because an unchanged snapshot would not cause them.
        warnings = self._run.warnings[self._earlier_warnings :]
        has_good_layout = check_layout(batches[0].rows.sparkSession, self._spec, self._run)
        # Only a full load can tell whether a warning about the layout or about column_descriptions still applies.
        may_be_reused = has_good_layout and not _describes_unknown_column(self._spec, columns)
        for batch, checked in passed:
            checks = logged_checks(checked.counts, warnings, batch.file_names) if may_be_reused else None
            self._write(batch, checked, checks)

    def _write(self, batch: SourceBatch, checked: CheckedRows, checks: dict[str, Any] | None) -> None:
        spec, run, table = self._spec, self._run, batch.table
        name, path = table["name"], run.locate(table["path"])
        if not self._is_stream:
            run.progress(f"writing {name}")
        entry = Entry(
            run.load_date, run.run_id, batch.source_file, run.sample, position=batch.position, as_of=batch.as_of
        )
        is_incremental = batch.position is not None
        unchanged_fingerprint = None
        if batch.fingerprint:
            entry = replace(entry, fingerprint=batch.fingerprint.to_dict())
        if batch.fingerprint and not (is_incremental or changes_settings(spec)):
            entry = replace(entry, checks=checks)
            load_log = open_load_log(self._spark, run, table["path"])
            unchanged_fingerprint = fingerprint_if_unchanged(load_log, spec, run, batch.fingerprint)

        def quarantine_rejected() -> None:
            if checked.rejected:
                unique_by = IDENTITY_COLUMNS if is_incremental else ()
                quarantine(checked.rejected, checked.quarantined, table, run, unique_by)

        rows = add_column_metadata(checked.rows, spec, table, run)
        if is_bronze(spec) and not self._is_stream:
            warn_about_missing_columns(rows, name, path, run)
        self.schemas[name] = rows.schema
        request = WriteRequest(spec, run, name, path, rows, entry, checked.counts, unchanged_fingerprint)
        # A refused load must leave nothing in quarantine, so a snapshot's rejected rows are written after the commit.
        # An incremental batch is never read again after its commit, so its rejected rows are written just before.
        if is_incremental:
            request = replace(
                request, tombstones=batch.tombstones, reread=batch.reread, before_commit=quarantine_rejected
            )
        written, self.writer_fields = write_table(request)
        if not is_incremental:
            quarantine_rejected()

        total = self.totals[name]
        if self._is_stream:
            if written["rows"]:
                self._stream_columns = batch.rows.columns
            written["rows"] += total["rows"]
            written["batches"] += total["batches"]
            written["rewrites"] = [*total.get("rewrites", []), *written["rewrites"]]
            written["data_changed"] |= total["data_changed"]
            run.progress(f"{format_count(written['rows'], 'row')} so far")
        total.update(written)
        # The rows of a table without checks are counted only by the write.
        total["read"] = total["read"] or total["rows"]

    def add_warnings(self) -> None:
        warnings = self._run.warnings
        for table, total in zip(self._spec["tables"], self.totals.values(), strict=True):
            warnings.extend(expectation_warnings(table, total["expectations"], total["read"]))
            if total["rescued"] and (self._is_stream or self._spec["reads"] == "database"):
                warnings.append(
                    f"In {format_count(total['rescued'], 'row')}, a value fits no column and is in _rescued_data."
                )
        # For a stream this is only a warning, because the column may arrive in a later batch.
        if self._stream_columns and (message := self._describe_unknown_column(self._stream_columns)):
            warnings.append(message)

    def _describe_unknown_column(self, columns: list[str]) -> str | None:
        """A database's excluded columns are checked when it is read, because they are not among the rows' columns."""
        if self._spec["reads"] != "database" and (
            message := describe_unknown_exclusion(self._spec, self._source_columns)
        ):
            return message
        return describe_unknown_pii_column(self._spec, columns)


def _describes_unknown_column(spec: JobSpec, columns: list[str]) -> bool:
    described = {name for table in spec["tables"] for name in table["column_descriptions"]}
    return not described <= {*map(str.lower, columns), *AUDIT_COLUMNS}
