"""
What the sources that are streams share, so that their table takes each batch exactly once.

How far the source has been read is part of the table's record of loads, so it moves with the batch's commit, and back
with a restore. Spark's checkpoint would be a second record to keep in step, so it lasts for one run only.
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
from medallion_lake.tables.load_log import LoadRecord
from runtime.files.raw_writer import STAGING
from runtime.sources.batch import Candidate, Position, Take
from runtime.spec import JobSpec, Run, source_spec, stream_spec


class Stream:
    def __init__(self, spark: SparkSession, spec: JobSpec, run: Run, take: Take) -> None:
        write = stream_spec(spec)
        assert write
        self.spark, self.spec, self.run, self._take = spark, spec, run, take
        self.source, self.write, self.table = source_spec(spec), write, spec["tables"][0]
        self.path = run.locate(self.table["path"])
        self._raw = Folder(spark, run.locate(f"{self.source['raw_path']}/run_id={run.run_id}"))
        self.scratch = f"{self._raw.path}/{STAGING}"
        self.position: Position = {}
        self.orphans: DataFrame | None = None
        """The table's rows, if its record is lost and the source is to work out a position from them."""

    @contextmanager
    def open(self) -> Iterator["Stream"]:
        self._resume(LoadRecord(self.spark, self.path))
        # A run that is tried again has the same id, and must not go on from the first try's checkpoint.
        self._raw.delete()
        try:
            yield self
        finally:
            self._raw.delete()

    def _resume(self, record: LoadRecord) -> None:
        if record.last and record.last.position is None:
            raise LakeError(f"{self.path} holds snapshots, not a stream. Delete it, or give the stream a new name.")
        if record.last and self.run.run_date.isoformat() < record.last.run_date:
            raise Skipped(f"It has been read up to {record.last.run_date}, and a stream never goes back in time.")
        if record.table and not record.last:
            if not self.run.force:
                raise LakeError(
                    f"{self.path} has lost its record of what was read, or that record is older than the table, so "
                    "nothing was loaded. Put its _loads folder back from the newest backup, or use --force to work it "
                    "out from the rows."
                )
            self.orphans = record.table.toDF()
            self.position = {"rows": self.orphans.count()}
        self.position = {"batches": 0, "rows": 0} | ((record.last and record.last.position) or self.position)

    def drain(self, records: DataFrame, take: Callable[[DataFrame, str], None]) -> None:
        """Gives `take` each micro-batch of what has arrived, with the offsets that it ends at as JSON."""
        checkpoint, failures = f"{self.scratch}/checkpoint", []

        def on_batch(batch: DataFrame, number: int) -> None:
            try:
                take(batch, Folder(self.spark, f"{checkpoint}/offsets").read(str(number)).splitlines()[-1])
            except Exception as error:
                # It would come back from the JVM as text, and be logged on the way.
                failures.append(error)
                raise RuntimeError("The batch failed.") from None

        writer = records.writeStream.foreachBatch(on_batch).option("checkpointLocation", checkpoint)
        try:
            writer.trigger(availableNow=True).start().awaitTermination()
        except StreamingQueryException:
            if failures:
                raise failures[0] from None
            raise

    def require_no_new(self, fields: list[str], is_declared: bool, where: str) -> None:
        """Without a declared schema, the first rows give the columns even of a strict one."""
        if fields and self.write["strict_schema"] and (is_declared or self.position["rows"]):
            raise LakeError(
                f"The field{'s' * (len(fields) > 1)} {', '.join(fields[:20])} {'are' if fields[1:] else 'is'} new, and "
                f"strict_schema is set, so the batch was not loaded. List it in {where}, or unset strict_schema."
            )

    def take(self, candidate: Candidate, has_fields: bool, position: Position) -> None:
        """Until a field has arrived there is no row to judge, and a condition would name a column that is not there."""
        table = self.table if has_fields else self.table | {"expectations": []}
        self._take([replace(candidate, table=table, position=self.position | position)])
        entry = LoadRecord(self.spark, self.path).last
        assert entry and entry.position
        self.position = entry.position


def ingested_at() -> Column:
    return F.lit(dt.datetime.now(dt.UTC).isoformat()).cast("timestamp")
