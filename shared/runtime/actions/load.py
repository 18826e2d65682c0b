"""A load: a source gives rows, they are checked, and a writer takes them. The spec names the source and the writer."""

from dataclasses import replace

from pyspark.sql import SparkSession
from pyspark.sql.types import StructType

from medallion_lake.errors import LakeError, count_of
from medallion_lake.tables.load_log import Log
from medallion_lake.tables.load_log_entries import Entry
from runtime.actions.before_write import add_column_metadata, check_layout, check_sample_mixing
from runtime.checks.quarantine import IDENTITY_COLUMNS, quarantine
from runtime.checks.row_checks import CheckedRows, check, describe_unknown_pii_column, warnings_of
from runtime.checks.row_counts import add_row_counts, with_zero_counts
from runtime.result import Facts, TableResult
from runtime.sources.batch import Candidate, SourceReader
from runtime.sources.column_warnings import warn_of_left_out_columns, warn_of_lost_columns
from runtime.sources.extract import extract
from runtime.sources.incoming_files.source import read_files
from runtime.sources.kafka.source import read_topic
from runtime.sources.tables.incremental import read_batches
from runtime.sources.tables.snapshots import derive
from runtime.spec import JobSpec, Run, is_bronze, stream_spec
from runtime.writers.comments import update_comments
from runtime.writers.dispatch import write_table
from runtime.writers.history import total_key_counts
from runtime.writers.request import WriteRequest

SOURCES: dict[str, SourceReader] = {
    "files": extract,
    "database": extract,
    "incoming_files": read_files,
    "kafka": read_topic,
    "tables": derive,
    "batches": read_batches,
}


def load(spark: SparkSession, spec: JobSpec, run: Run) -> Facts:
    check_sample_mixing(spark, spec, run)
    run.warnings.extend(spec["warnings"])
    intake = _Intake(spark, spec, run)
    try:
        facts = SOURCES[spec["reads"]](spark, spec, run, intake.take)
    finally:
        intake.warn()
    update_comments(spark, spec, run, intake.schemas)
    tables = list(intake.tables.values())
    return {"tables": tables, "rows": sum(table["rows"] for table in tables), **intake.facts, **facts}


class _Intake:
    """Takes a source's snapshot or batches, and adds up what became of them."""

    def __init__(self, spark: SparkSession, spec: JobSpec, run: Run) -> None:
        self.spark, self.spec, self.run, self.facts = spark, spec, run, Facts()
        self._is_stream, self._columns = bool(stream_spec(spec)), list[str]()
        self.schemas: dict[str, StructType] = {}
        self.tables = {it["name"]: with_zero_counts(TableResult(name=it["name"], rows=0)) for it in spec["tables"]}
        # These may have nothing to take.
        for it in spec["tables"] if self._is_stream or spec["reads"] == "batches" else ():
            version = Log(spark, run.locate(it["path"])).latest
            self.tables[it["name"]].update({"version": version, "data_changed": False, "batches": 0})
            self.facts = Facts() if self._is_stream else total_key_counts([])

    def take(self, candidates: list[Candidate]) -> None:
        if not self._is_stream:
            self.run.progress("checking")
            if missing := describe_unknown_pii_column(
                self.spec, [name for each in candidates for name in each.rows.columns]
            ):
                raise LakeError(missing)
        # No table is written unless all of them pass.
        passed = [(each, check(each, self.spec, self.run)) for each in candidates]
        for candidate, checked in passed:
            add_row_counts(self.tables[candidate.table["name"]], checked.tally)
        check_layout(self.spark, self.spec, self.run)
        for candidate, checked in passed:
            self._write(candidate, checked)

    def _write(self, candidate: Candidate, checked: CheckedRows) -> None:
        spec, run, table = self.spec, self.run, candidate.table
        total = self.tables[table["name"]]
        if not self._is_stream:
            run.progress(f"writing {table['name']}")
        entry = Entry(
            run.at, run.run_id, candidate.source_file, run.sample, position=candidate.position, as_of=candidate.as_of
        )
        is_batch = candidate.position is not None

        def keep_rejected() -> None:
            if checked.rejected:
                quarantine(
                    checked.rejected, checked.quarantined, table, run, once_by=IDENTITY_COLUMNS if is_batch else ()
                )

        rows = add_column_metadata(checked.rows, spec, table, run)
        if not is_bronze(spec):
            warn_of_left_out_columns(rows, spec, run)
        elif not self._is_stream:
            warn_of_lost_columns(rows, table["name"], run.locate(table["path"]), run)
        self.schemas[table["name"]] = rows.schema
        delivery = WriteRequest(spec, run, table["name"], run.locate(table["path"]), rows, entry, checked.tally)
        # A refused load leaves nothing in quarantine. A batch is never read again after its commit, so its rejected
        # rows go there just before.
        if is_batch:
            batch = replace(
                delivery, tombstones=candidate.tombstones, reread=candidate.reread, before_commit=keep_rejected
            )
            written, self.facts = write_table(batch)
        else:
            written, self.facts = write_table(delivery)
            keep_rejected()
        if self._is_stream:
            self._columns = rows.columns if written["rows"] else self._columns
            written["rows"] += total["rows"]
            written["batches"] += total["batches"]
            written["rewrites"][:0] = total.get("rewrites", [])
            written["data_changed"] |= total["data_changed"]
            run.progress(f"{count_of(written['rows'], 'row')} so far")
        total.update(written)
        total["read"] = total["read"] or total["rows"]

    def warn(self) -> None:
        for table, total in zip(self.spec["tables"], self.tables.values(), strict=True):
            self.run.warnings.extend(warnings_of(table, total["expectations"], total["read"]))
            if (self._is_stream or self.spec["reads"] == "database") and (rescued := total["rescued"]):
                self.run.warnings.append(
                    f"In {count_of(rescued, 'row')}, a value fits no column and is in _rescued_data."
                )
        # A stream's column may be yet to come.
        if self._columns and (missing := describe_unknown_pii_column(self.spec, self._columns)):
            self.run.warnings.append(missing)
