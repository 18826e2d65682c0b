"""
Names the folders that are kept beside a table's data, and knows which of their files a load log entry needs.

`lake check`, `lake restore` and `lake maintain` ask this module. Delta's VACUUM skips all of these folders, because
their names begin with an underscore. The only side file outside them is `_last_load.json` (see `load_log_files.py`).
"""

import time
from collections.abc import Iterable
from enum import Enum

from pyspark.sql import SparkSession

from medallion_lake.filesystem import Folder
from medallion_lake.tables.load_log_entries import Entry
from medallion_lake.tables.load_log_files import ACCEPTED_FOLDER, LOAD_LOG_FOLDER
from medallion_lake.tables.parts import JsonParts, ParquetParts


class SideFolder(Enum):
    LOAD_LOG = LOAD_LOG_FOLDER
    """One entry for each load. The entries name the parts that are in effect in the next three folders."""

    # A load is refused if a part in effect is missing from one of these folders.
    JOURNAL = "_journal"
    """Every change that a history has received."""
    TOMBSTONES = "_tombstones"
    """Hashes of the keys that a Kafka topic has deleted."""
    LEDGER = "_files"
    """The incoming files that were loaded. The folder also holds a cache of file digests, which is not a part."""

    # The files in these folders are ignored if they are missing or damaged, and are written again.
    CHECKSUMS = "_sums"
    """Bucket checksums of a history's current rows."""
    MAINTENANCE = "_maintenance"
    """The dates on which OPTIMIZE and VACUUM last ran."""
    SYNC = "_sync"
    """The table version that DynamoDB has received."""
    COMMENTS = "_comments"
    """The table and column comments that jobs have written."""
    ACCEPTED = ACCEPTED_FOLDER
    """The stale dates that `lake status --accept` has accepted. Without the file, they are stale again."""

    def of_table(self, spark: SparkSession | None, table_path: str) -> Folder:
        return Folder(spark, f"{table_path}/{self.value}")


def journal_parts(spark: SparkSession, table_path: str, names: list[str]) -> ParquetParts:
    advice = (
        "it is not known which changes the history has received. Put it back from a backup, or recreate the history "
        "with lake rebuild. To continue from the table's rows alone, delete the table's _journal and _loads folders "
        "and load with --force."
    )
    return ParquetParts(spark, SideFolder.JOURNAL.of_table(spark, table_path), names, advice, has_exact_counts=True)


def tombstone_parts(spark: SparkSession, table_path: str, names: list[str]) -> ParquetParts:
    advice = (
        "it is not known which keys were deleted. Put it back from a backup. To continue without it, delete that "
        "folder and the table's _loads folder, and load with --force."
    )
    return ParquetParts(spark, SideFolder.TOMBSTONES.of_table(spark, table_path), names, advice, has_exact_counts=False)


def ledger_parts(folder: Folder, names: list[str]) -> JsonParts:
    advice = (
        "it is not known which files were loaded. Put it back from a backup, or delete the table's _loads folder and "
        "load with --force to work out the loaded files from the rows."
    )
    return JsonParts(folder, names, advice)


def require_side_files(spark: SparkSession, table_path: str, entry: Entry, *, read_rows: bool = False) -> None:
    """Raises if a part that the entry names is missing or damaged. With `read_rows`, Spark reads the Parquet parts."""
    position = entry.position or {}
    journal_parts(spark, table_path, _journal_names(entry)).require_intact(read_rows=read_rows)
    tombstone_parts(spark, table_path, position.get("tombstones") or []).require_intact(read_rows=read_rows)
    # Opening the ledger reads all its parts.
    ledger_parts(SideFolder.LEDGER.of_table(spark, table_path), position.get("ledger", []))


def are_side_files_vacuumed(spark: SparkSession, table_path: str, entry: Entry) -> bool:
    """Returns whether a journal part that the entry names is gone. `vacuum_side_files` deletes no other kind."""
    names = set(_journal_names(entry))
    return bool(names) and not names.issubset(journal_parts(spark, table_path, []).list_stored())


def vacuum_side_files(spark: SparkSession, table_path: str, entries: Iterable[Entry], retain_hours: float) -> None:
    """
    Deletes the journal parts that no restore within the last `retain_hours` needs. `entries` is newest first.
    Tombstone and ledger parts are never deleted.
    """
    needed = set[str]()
    for entry in entries:
        needed.update(_journal_names(entry))
        if entry.moment < (time.time() - retain_hours * 3600) * 1e6:
            break
    journal_parts(spark, table_path, []).keep_only(needed)


def _journal_names(entry: Entry) -> list[str]:
    return list(entry.journal["parts"]) if entry.journal else []
