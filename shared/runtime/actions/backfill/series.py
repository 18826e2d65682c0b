"""
Stores a dataset's snapshots of many dates in `series/<layer>-<name>/`, where the jobs downstream read them.

A series has one Parquet folder for each batch of dates, and an index. The index is saved after each batch, so that a
killed job can resume. The index names a run only after that run's job has finished. A damaged index counts as empty.
"""

import json
import time
from typing import Any, NotRequired, TypedDict
from uuid import uuid4

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from medallion_lake.filesystem import Folder, literal_pattern
from medallion_lake.history.backfill.intervals import MAX_DATES_PER_PASS
from medallion_lake.history.schema import DATE_COLUMN, in_snapshots
from medallion_lake.session import with_settings
from runtime.checks.row_counts import RowCounts
from runtime.files.staging.read_staged import FileNotations, read_staged
from runtime.spec import ColumnSpec

_INDEX = "index.json"
# On AWS the folders expire after seven days.
_REUSABLE_FOR_SECONDS = 3 * 24 * 3600
# The rows arrive date by date, so Spark does not need to sort them by date.
_WRITE_SETTINGS = {
    "spark.sql.maxConcurrentOutputFileWriters": str(MAX_DATES_PER_PASS + 1),
    "parquet.block.size": str(16 << 20),
    "parquet.enable.dictionary": "false",
}


class StagedSnapshots(TypedDict):
    """The staged files of a bronze table, as the arguments for `read_staged`."""

    folder: str
    columns: list[ColumnSpec]
    settled: FileNotations
    run_ids: dict[str, str]


class SnapshotPart(TypedDict):
    """The location and counts of one table's rows for one date."""

    folder: str
    rejected: str | None
    tally: RowCounts


class SeriesSnapshot(TypedDict):
    print: str
    """A hash of the job spec and the inputs. It is the same in every attempt of a backfill, whatever the code does."""
    fingerprint: dict[str, Any]
    source_file: str | None
    warnings: list[str]
    as_of: NotRequired[str]
    url: NotRequired[str]
    parts: NotRequired[dict[str, SnapshotPart]]
    made_at: NotRequired[float]
    columns: NotRequired[dict[str, list[str]]]
    """The columns that the source had for each table, including the excluded ones."""


class Series:
    def __init__(self, spark: SparkSession, path: str) -> None:
        self.folder = Folder(spark, path)
        self._spark = spark
        self._frames: dict[str, DataFrame] = {}
        index = self.folder.read_cache(_INDEX)
        self.run_id: str | None = index.get("run_id")
        self.snapshots: dict[str, SeriesSnapshot] = index.get("snapshots", {})
        self.loaded: list[str] = index.get("loaded", [])
        """The dates that the run loaded into the dataset's tables. The other snapshots are replays of earlier loads."""
        self.failed: dict[str, str] = index.get("failed", {})
        self._folders: dict[str, tuple[str, StagedSnapshots | None]] = index.get("folders", {})
        """Maps each folder to its schema as JSON, and to the staged files that hold its rows, if any."""

    def reopen(self) -> dict[str, SeriesSnapshot]:
        """Empties the series for a new run. Returns the earlier snapshots that are recent enough to be reused."""
        reusable = {
            date: snapshot
            for date, snapshot in self.snapshots.items()
            if time.time() - snapshot.get("made_at", 0) < _REUSABLE_FOR_SECONDS
        }
        if self.run_id:
            # A job downstream may have refused one of these downloads, and the publisher may have fixed it since.
            for snapshot in reusable.values():
                snapshot.pop("url", None)
        self.run_id = None
        self.snapshots = {}
        self.loaded = []
        self.failed = {}
        return reusable

    def save(self, reusable: dict[str, SeriesSnapshot]) -> None:
        """Writes the index. The `reusable` snapshots stay in it, so that a retry can still find them."""
        snapshots = reusable | self.snapshots
        parts = [part for snapshot in snapshots.values() for part in snapshot.get("parts", {}).values()]
        used = {folder for part in parts for folder in (part["folder"], part["rejected"])}
        folders = {folder: details for folder, details in self._folders.items() if folder in used}
        index = {"run_id": self.run_id, "loaded": self.loaded, "failed": self.failed}
        self.folder.write(_INDEX, json.dumps(index | {"snapshots": snapshots, "folders": folders}))

    def write(self, rows: DataFrame, staged: StagedSnapshots | None = None) -> str:
        """
        Stores the rows, and returns the name of their folder. If the rows are exactly the `staged` rows, they are not
        copied, because the copy would take longer than the rest of the job.
        """
        folder = uuid4().hex
        if not staged:
            with with_settings(self._spark, _WRITE_SETTINGS):
                rows.write.partitionBy(DATE_COLUMN).parquet(f"{self.folder.path}/{folder}", compression="snappy")
        self._folders[folder] = rows.schema.json(), staged
        return folder

    def rows(self, folder: str, dates: list[str]) -> DataFrame:
        """Returns a folder's rows for the dates, with each row's date in `DATE_COLUMN`."""
        if folder not in self._frames:
            self._frames[folder] = self._read_folder(folder)
        return self._frames[folder].filter(in_snapshots(dates))

    def rows_on(self, table: str, date: str) -> DataFrame:
        return self.rows(self.snapshots[date]["parts"][table]["folder"], [date]).drop(DATE_COLUMN)

    def row_counts(self, table: str, date: str) -> RowCounts:
        return self.snapshots[date]["parts"][table]["tally"]

    def batches(self, table: str, dates: list[str], *, rejected: bool = False) -> list[tuple[list[str], DataFrame]]:
        """Returns the dates and the rows of each folder that holds some of the dates."""
        dates_by_folder: dict[str | None, list[str]] = {}
        for date in dates:
            part = self.snapshots[date]["parts"][table]
            dates_by_folder.setdefault(part["rejected"] if rejected else part["folder"], []).append(date)
        return [
            (folder_dates, self.rows(folder, folder_dates))
            for folder, folder_dates in dates_by_folder.items()
            if folder
        ]

    def _read_folder(self, folder: str) -> DataFrame:
        schema_json, staged = self._folders[folder]
        schema = T.StructType.fromJson(json.loads(schema_json))
        if staged:
            path = f"{self.folder.path}/{staged['folder']}"
            return read_staged(self._spark, path, staged["columns"], staged["settled"], staged["run_ids"]).to(schema)
        return self._spark.read.schema(schema).parquet(literal_pattern(f"{self.folder.path}/{folder}"))
