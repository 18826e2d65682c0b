"""Writes a table under its lock, in one commit, and records the write in the load log. Every load uses this module."""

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
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import Entry

_LAST_COMMIT = "spark.databricks.delta.lastCommitVersionInSession"

# A MERGE has its own option for schema evolution only from Delta 3.2 on.
AUTO_MERGE_SETTINGS = {"spark.databricks.delta.schema.autoMerge.enabled": "true"}

COMMIT_SETTINGS = {
    **WRITE_SETTINGS,
    "spark.databricks.delta.schema.autoMerge.enabled": "false",
    # The optional checksum file repeats the list of data files at each commit, and makes Delta compute that list
    # eagerly.
    "spark.databricks.delta.writeChecksumFile.enabled": "false",
    # Every MERGE here has a checkpointed source, and writes few rows.
    "spark.databricks.delta.merge.materializeSource": "none",
    "spark.databricks.delta.merge.repartitionBeforeWrite.enabled": "false",
}


_MAX_OPEN_FAILURES = 10
_held_locks: ContextVar[frozenset[Path]] = ContextVar("held_locks", default=frozenset())


@contextmanager
def hold_folder_lock(folder: Path | None, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    """
    Holds an exclusive lock on a local folder, after waiting for any other process or thread that has it. The lock is
    reentrant within a thread. It is a kernel lock on the folder itself, so a killed process leaves no stale lock.
    """
    if folder is None or folder in _held_locks.get():
        yield
        return
    created = list(takewhile(lambda parent: not parent.exists(), [folder, *folder.parents]))
    handle = _acquire(folder, on_wait)
    token = _held_locks.set(_held_locks.get() | {folder})
    try:
        yield
    finally:
        _held_locks.reset(token)
        # Remove the folders that were created only for the lock. `rmdir` fails if anything was written to them.
        with suppress(OSError):
            for new_folder in created:
                new_folder.rmdir()
        os.close(handle)


def _acquire(folder: Path, on_wait: Callable[[], None]) -> int:
    import fcntl  # Windows has no fcntl, and does not need it for tables in the cloud.

    failures = 0
    while True:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            handle = os.open(folder, os.O_RDONLY)
        except FileNotFoundError:
            # Either another holder of the lock has just removed the folder, or the folder cannot be created at all.
            failures += 1
            if failures == _MAX_OPEN_FAILURES:
                raise
            continue
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            on_wait()
            fcntl.flock(handle, fcntl.LOCK_EX)
        # The previous holder may have removed the folder, in which case this lock protects nothing.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(handle), folder.stat()):
                return handle
        os.close(handle)


@contextmanager
def open_for_write(spark: SparkSession, path: str) -> Iterator[LoadLog]:
    """
    Locks the table and yields its load log. Only a local table can be locked. For any other table, the caller must
    ensure that there is only one writer.
    """
    with hold_folder_lock(Folder(spark, path).local_path):
        yield LoadLog(spark, path)


def next_moment(load_log: LoadLog) -> int:
    """Returns the current time in microseconds, but always later than the last entry, even if the clock went back."""
    return max(time.time_ns() // 1000, load_log.last.moment + 1 if load_log.last else 0)


def next_entry(load_log: LoadLog, load: Entry, whole_days: bool = False) -> Entry:
    """
    Completes a load's entry with the table's version, the time, and all dates loaded so far. With `whole_days`, each of
    the load's dates replaces the snapshots that were loaded at times within that day.
    """
    last = load_log.last or load_log.entry_from_copy() or load
    loaded_dates = load_log.dates if load_log.last else last.dates
    run_dates = {load.run_date, *load.snapshots}
    entry = replace(load, version=load_log.version, loaded_at=next_moment(load_log), witness=last.witness)
    if whole_days and (replaced := times_within(loaded_dates, load.snapshots or run_dates)):
        return replace(entry, dates=sorted({*loaded_dates, *run_dates} - replaced), earlier_dates=[])
    return replace(
        entry, dates=sorted([*last.dates, *run_dates.difference(loaded_dates)]), earlier_dates=last.earlier_dates
    )


def commit(spark: SparkSession, load_log: LoadLog, entry: Entry, write: Callable[[], object] | None) -> int:
    """Runs `write`, which makes at most one commit, and adds the entry to the load log. Returns the table's version."""
    if write:
        load_log.write_pending(replace(entry, version=load_log.version + 1))
        metadata = {"spark.databricks.delta.commitInfo.userMetadata": entry.commit_metadata()}
        with with_settings(spark, {**COMMIT_SETTINGS, **metadata}):
            spark.conf.unset(_LAST_COMMIT)
            write()
            entry = replace(entry, version=int(spark.conf.get(_LAST_COMMIT, None) or load_log.version))
    return record(load_log, entry)


def record(load_log: LoadLog, entry: Entry) -> int:
    """Adds an entry whose commit, if it needs one, has been made. Returns the table's version."""
    load_log.add(entry)
    load_log.save()
    return entry.version
