"""The one way in which a table is written: locked, in one commit, and entered in its record of loads."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from pyspark.sql import SparkSession

from medallion_lake.dates import times_within
from medallion_lake.filesystem import Folder
from medallion_lake.session import WRITE_SETTINGS, with_settings
from medallion_lake.tables.load_log import LoadRecord
from medallion_lake.tables.load_log_entries import Entry

_LAST_COMMIT = "spark.databricks.delta.lastCommitVersionInSession"

# Delta has a MERGE's own switch for this only from 3.2 on.
ADDING_COLUMNS = {"spark.databricks.delta.schema.autoMerge.enabled": "true"}

COMMIT_SETTINGS = {
    **WRITE_SETTINGS,
    "spark.databricks.delta.schema.autoMerge.enabled": "false",
    # The optional checksum file repeats the list of data files at each commit, and makes Delta compute it at once.
    "spark.databricks.delta.writeChecksumFile.enabled": "false",
    # Every MERGE here has a pinned source, and writes few rows.
    "spark.databricks.delta.merge.materializeSource": "none",
    "spark.databricks.delta.merge.repartitionBeforeWrite.enabled": "false",
}


_MOST_FAILURES = 10
_held: ContextVar[frozenset[Path]] = ContextVar("held_locks", default=frozenset())


@contextmanager
def locked(folder: Path | None, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    """
    Waits for other processes and threads that hold the folder's lock. The thread that holds it may take it again.
    The lock is the kernel's, on the folder itself, so a killed process leaves none.
    """
    if folder is None or folder in _held.get():
        yield
        return
    created = list(takewhile(lambda it: not it.exists(), [folder, *folder.parents]))
    handle = _acquire(folder, on_wait)
    before = _held.set(_held.get() | {folder})
    try:
        yield
    finally:
        _held.reset(before)
        # A folder stays if anything was written to it.
        with suppress(OSError):
            for each in created:
                each.rmdir()
        os.close(handle)


def _acquire(folder: Path, on_wait: Callable[[], None]) -> int:
    import fcntl  # Windows has none, and needs none for tables in the cloud.

    failures = 0
    while True:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            handle = os.open(folder, os.O_RDONLY)
        except FileNotFoundError:
            # Another holder has just removed the folder, unless it cannot be made at all.
            failures += 1
            if failures == _MOST_FAILURES:
                raise
            continue
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            on_wait()
            fcntl.flock(handle, fcntl.LOCK_EX)
        # The last holder may have removed the folder.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(handle), folder.stat()):
                return handle
        os.close(handle)


@contextmanager
def writing(spark: SparkSession, path: str) -> Iterator[LoadRecord]:
    """The table's record, for its only writer. Off a local disk, the caller must see to it that there is one."""
    with locked(Folder(spark, path).local_path):
        yield LoadRecord(spark, path)


def next_moment(record: LoadRecord) -> int:
    return max(time.time_ns() // 1000, record.last.moment + 1 if record.last else 0)


def next_entry(record: LoadRecord, load: Entry, whole_days: bool = False) -> Entry:
    """With `whole_days`, each of the load's dates replaces the snapshots that were loaded at times of that day."""
    last = record.last or record.from_copy() or load
    loaded = record.dates if record.last else last.dates
    given = {load.run_date, *load.snapshots}
    entry = replace(load, version=record.version, loaded_at=next_moment(record), witness=last.witness)
    if whole_days and (replaced := times_within(loaded, load.snapshots or given)):
        return replace(entry, dates=sorted({*loaded, *given} - replaced), earlier_dates=[])
    return replace(entry, dates=sorted([*last.dates, *given.difference(loaded)]), earlier_dates=last.earlier_dates)


def commit(spark: SparkSession, record: LoadRecord, entry: Entry, write: Callable[[], object] | None) -> int:
    """Enters a load, with the one commit that `write` makes, or with none. Returns the table's version."""
    if write:
        record.announce(replace(entry, version=record.version + 1))
        note = {"spark.databricks.delta.commitInfo.userMetadata": entry.commit_note()}
        with with_settings(spark, {**COMMIT_SETTINGS, **note}):
            spark.conf.unset(_LAST_COMMIT)
            write()
            entry = replace(entry, version=int(spark.conf.get(_LAST_COMMIT, None) or record.version))
    record.add(entry)
    record.save()
    return entry.version
