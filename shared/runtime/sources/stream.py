"""
The code that streaming sources share, which makes sure that each batch is loaded exactly once.

The source's position is stored in the table's load log, so it advances with the batch's commit and goes back with a
restore. A lasting Spark checkpoint would be a second record to keep consistent, so each run has a temporary checkpoint.
"""

import datetime as dt
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from pyspark.errors import StreamingQueryException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError, Skipped
from medallion_lake.filesystem import Folder
from medallion_lake.tables.load_log import LoadLog
from runtime.files.raw_writer import STAGING
from runtime.sources.batch import OnBatch, Position, SourceBatch
from runtime.sources.excluded_columns import is_excluded
from runtime.spec import JobSpec, Run, source_spec, stream_spec


class Stream:
    def __init__(self, spark: SparkSession, spec: JobSpec, run: Run, on_batch: OnBatch) -> None:
        write = stream_spec(spec)
        assert write
        self.spark, self.spec, self.run = spark, spec, run
        self._on_batch = on_batch
        self.source = source_spec(spec)
        self.write = write
        self.table = spec["tables"][0]
        self.path = run.locate(self.table["path"])
        self._raw = Folder(spark, run.locate(f"{self.source['raw_path']}/run_id={run.run_id}"))
        self.scratch = f"{self._raw.path}/{STAGING}"
        self.position: Position = {}
        self.unlogged_rows: DataFrame | None = None
        """The table's rows, if the load log is lost and the source has to derive its position from them."""

    @contextmanager
    def open(self) -> Iterator["Stream"]:
        self._resume(LoadLog(self.spark, self.path))
        # A retry has the same run id, and must not resume from the checkpoint of the first attempt.
        self._raw.delete()
        try:
            yield self
        finally:
            self._raw.delete()

    def _resume(self, record: LoadLog) -> None:
        if record.last and record.last.position is None:
            raise LakeError(f"{self.path} holds snapshots, not a stream. Delete it, or give the stream a new name.")
        if record.last and self.run.run_date.isoformat() < record.last.run_date:
            raise Skipped(f"The stream has been read up to {record.last.run_date}, and never goes back in time.")
        if record.table and not record.last:
            if not self.run.force:
                raise LakeError(
                    f"{self.path} has lost its load log, or the log is older than the table, so the stream's position "
                    "is unknown and nothing was loaded. Restore the table's _loads folder from the newest backup, or "
                    "use --force to derive the position from the rows."
                )
            self.unlogged_rows = record.table.toDF()
            self.position = {"rows": self.unlogged_rows.count()}
        if record.last and record.last.position:
            self.position = record.last.position
        self.position = {"batches": 0, "rows": 0} | self.position

    def drain(self, records: DataFrame, process: Callable[[DataFrame, str], None]) -> None:
        """Calls `process` for each micro-batch of the available records, with the batch's end offsets as JSON."""
        checkpoint = f"{self.scratch}/checkpoint"
        failures = []

        def on_batch(batch: DataFrame, number: int) -> None:
            try:
                process(batch, Folder(self.spark, f"{checkpoint}/offsets").read(str(number)).splitlines()[-1])
            except Exception as error:
                # If the error were raised here, the JVM would log it and return it only as text.
                failures.append(error)
                raise RuntimeError("The batch failed.") from None

        writer = records.writeStream.foreachBatch(on_batch).option("checkpointLocation", checkpoint)
        try:
            writer.trigger(availableNow=True).start().awaitTermination()
        except StreamingQueryException:
            if failures:
                raise failures[0] from None
            raise

    def refuse_new_fields(self, fields: list[str], is_declared: bool, where: str) -> None:
        """Refuses new fields if strict_schema is set. Without a declared schema, the first rows define the columns."""
        fields = [field for field in fields if not is_excluded(self.table, field.strip('"'))]
        if fields and self.write["strict_schema"] and (is_declared or self.position["rows"]):
            names = ", ".join(fields[:20])
            subject = f"The fields {names} are" if len(fields) > 1 else f"The field {names} is"
            raise LakeError(
                f"{subject} new, and strict_schema is set, so the batch was not loaded. "
                f"List each new field in {where}, or unset strict_schema."
            )

    def load_batch(self, source_batch: SourceBatch, has_fields: bool, position: Position) -> None:
        """Loads one batch, and advances the position."""
        # Until a field has arrived there is nothing to check, and an expectation would refer to a missing column.
        table = self.table if has_fields else self.table | {"expectations": []}
        self._on_batch([replace(source_batch, table=table, position=self.position | position)])
        entry = LoadLog(self.spark, self.path).last
        assert entry and entry.position
        self.position = entry.position


def ingested_at() -> Column:
    return F.lit(dt.datetime.now(dt.UTC).isoformat()).cast("timestamp")
