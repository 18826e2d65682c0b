"""
A dataset's snapshots of many dates, in `series/<layer>-<name>/`, where the jobs downstream read them.

They are Parquet folders of a batch each, and an index. The index is kept after each batch, so a job that was killed
finds its work again. It names a run only once that run's job has finished. A damaged index counts as empty.
"""

import json
import time
from typing import NotRequired, TypedDict
from uuid import uuid4

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from medallion_lake.filesystem import Folder, literal_pattern
from medallion_lake.history.backfill.intervals import MOST_DATES
from medallion_lake.history.schema import DATE, dated
from medallion_lake.session import with_settings
from runtime.checks.row_counts import RowCounts
from runtime.files.staging.read_staged import Settled, read_staged
from runtime.spec import ColumnSpec

_INDEX = "index.json"
# On AWS the folders expire after seven days.
_GOOD_FOR_SECONDS = 3 * 24 * 3600
# Rows come date by date, so Spark need not sort them by it.
_WRITING = {
    "spark.sql.maxConcurrentOutputFileWriters": str(MOST_DATES + 1),
    "parquet.block.size": str(16 << 20),
    "parquet.enable.dictionary": "false",
}


class StagedSnapshots(TypedDict):
    """Bronze's files as they were staged, with the arguments of `read_staged`."""

    folder: str
    columns: list[ColumnSpec]
    settled: Settled
    run_ids: dict[str, str]


class SnapshotPart(TypedDict):
    """A table's rows of one date."""

    folder: str
    rejected: str | None
    tally: RowCounts


class SeriesSnapshot(TypedDict):
    print: str
    """Of all that it is made from."""
    source_file: str | None
    warnings: list[str]
    as_of: NotRequired[str]
    url: NotRequired[str]
    parts: NotRequired[dict[str, SnapshotPart]]
    made_at: NotRequired[float]


class Series:
    def __init__(self, spark: SparkSession, path: str) -> None:
        self.folder, self._spark, self._frames = Folder(spark, path), spark, dict[str, DataFrame]()
        index = self.folder.read_cache(_INDEX)
        self.run_id: str | None = index.get("run_id")
        self.snapshots: dict[str, SeriesSnapshot] = index.get("snapshots", {})
        self.loaded: list[str] = index.get("loaded", [])
        """The dates that the run has given its tables. The others are replays of earlier loads."""
        self.failed: dict[str, str] = index.get("failed", {})
        self._folders: dict[str, tuple[str, StagedSnapshots | None]] = index.get("folders", {})
        """Each one's schema."""

    def reopen(self) -> dict[str, SeriesSnapshot]:
        """Empties it for a new run, and gives the snapshots that are still there to be taken over."""
        earlier = {
            date: it for date, it in self.snapshots.items() if time.time() - it.get("made_at", 0) < _GOOD_FOR_SECONDS
        }
        if self.run_id:
            # A job downstream may have refused one of these downloads, and the publisher may have fixed it since.
            for snapshot in earlier.values():
                snapshot.pop("url", None)
        self.run_id, self.snapshots, self.loaded, self.failed = None, {}, [], {}
        return earlier

    def save(self, earlier: dict[str, SeriesSnapshot]) -> None:
        snapshots = earlier | self.snapshots
        used = {
            part[key]
            for it in snapshots.values()
            for part in it.get("parts", {}).values()
            for key in ("folder", "rejected")
        }
        folders = {folder: it for folder, it in self._folders.items() if folder in used}
        index = {"run_id": self.run_id, "loaded": self.loaded, "failed": self.failed}
        self.folder.write(_INDEX, json.dumps(index | {"snapshots": snapshots, "folders": folders}))

    def write(self, rows: DataFrame, staged: StagedSnapshots | None = None) -> str:
        """Where they are just those that were `staged`, a copy would take longer than all the rest of the job."""
        folder = uuid4().hex
        if not staged:
            with with_settings(self._spark, _WRITING):
                rows.write.partitionBy(DATE).parquet(f"{self.folder.path}/{folder}", compression="snappy")
        self._folders[folder] = rows.schema.json(), staged
        return folder

    def rows(self, folder: str, dates: list[str]) -> DataFrame:
        """With the column `DATE`."""
        if folder not in self._frames:
            text, staged = self._folders[folder]
            schema, path = (
                T.StructType.fromJson(json.loads(text)),
                f"{self.folder.path}/{staged['folder'] if staged else folder}",
            )
            self._frames[folder] = (
                read_staged(self._spark, path, staged["columns"], staged["settled"], staged["run_ids"]).to(schema)
                if staged
                else self._spark.read.schema(schema).parquet(literal_pattern(path))
            )
        return self._frames[folder].filter(dated(dates))

    def rows_on(self, table: str, date: str) -> DataFrame:
        return self.rows(self.snapshots[date]["parts"][table]["folder"], [date]).drop(DATE)

    def batches(self, table: str, dates: list[str], rejected: bool = False) -> list[tuple[list[str], DataFrame]]:
        folders: dict[str | None, list[str]] = {}
        for date in dates:
            part = self.snapshots[date]["parts"][table]
            folders.setdefault(part["rejected"] if rejected else part["folder"], []).append(date)
        return [(own, self.rows(folder, own)) for folder, own in folders.items() if folder]
