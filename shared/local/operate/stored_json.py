"""Reads the small JSON files that jobs write: a table's load log, and a dataset's run results."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

from local.query import QueryError
from local.query.delta_log import DeltaLog
from local.query.duckdb_connection import Connection, list_files, read_texts
from medallion_lake.tables.load_log_entries import Entry, reconcile
from medallion_lake.tables.load_log_files import (
    ACCEPTED_FILE,
    ACCEPTED_FOLDER,
    LOAD_LOG_FOLDER,
    NEWEST_COPY,
    LoadLogFiles,
    NewestCopy,
)

_READ_BATCH_SIZE = 50
_RESULT_FORMAT = 1

Json = dict[str, Any]


def read_results(connection: Connection, folder: str, names: list[str]) -> dict[str, Json]:
    """Returns job results, keyed by file name. A damaged result is skipped, because no table depends on it."""
    results = _parse_results(connection, folder, names)
    if shortened := {name for name, result in results.items() if result.get("is_shortened")}:
        full_names = shortened.intersection(list_files(connection, f"{folder}/full", "*.json"))
        results |= _parse_results(connection, f"{folder}/full", sorted(full_names))
    return results


def _parse_results(connection: Connection, folder: str, names: list[str]) -> dict[str, Json]:
    results = {}
    for name, text in zip(names, read_texts(connection, folder, names), strict=True):
        try:
            result = json.loads(text)
            is_newer = result["format"] > _RESULT_FORMAT
        except (ValueError, TypeError, KeyError):
            continue
        if is_newer:
            raise QueryError(f"{folder}/{name} was written by a newer release of medallion-lake. Upgrade.")
        if result.keys() >= {"status", "started_at"}:
            results[name] = result
    return results


def read_accepted_dates(connection: Connection, location: str) -> dict[str, list[str]]:
    """Returns what `lake status --accept` has stored for a table. A damaged file counts as empty."""
    folder = f"{location}/{ACCEPTED_FOLDER}"
    if ACCEPTED_FILE not in list_files(connection, folder, "*.json"):
        return {}
    try:
        stored = json.loads(read_texts(connection, folder, [ACCEPTED_FILE])[0])
        return {date: list(hashes) for date, hashes in stored.items()}
    except (ValueError, TypeError, AttributeError):
        return {}


class LoadLogView(NamedTuple):
    entries: Iterator[Entry]
    """The load log's entries, newest first."""
    last: Entry | None
    """The entry in effect, or None if the table's `_loads` folder is missing or out of date."""
    dates: Callable[[], list[str]]


def read_load_log(connection: Connection, location: str, log: DeltaLog) -> LoadLogView:
    """
    Reads a table's load log.

    The result includes commits that no job has logged yet, such as a load that was killed just after its commit, or a
    manual RESTORE.
    """
    folder = f"{location}/{LOAD_LOG_FOLDER}"

    def list_names(subfolder: str) -> list[str]:
        return list_files(connection, f"{folder}/{subfolder}".rstrip("/"), "*.json") if log.latest >= 0 else []

    def read(files: list[str]) -> Iterator[str]:
        # The first file is read separately, because most callers need only the newest entry.
        for start, end in pairwise([0, *range(1, len(files), _READ_BATCH_SIZE), len(files)]):
            yield from read_texts(connection, folder, files[start:end])

    # The wildcard is needed because, on S3, DuckDB lists a name without a wildcard whether or not the file exists.
    has_copy = NEWEST_COPY in list_files(connection, location, f"{NEWEST_COPY}*")
    copy_text = read_texts(connection, location, [NEWEST_COPY])[0] if has_copy else ""
    log_files = LoadLogFiles(folder, list_names, read, QueryError, NewestCopy.parse(copy_text, log.latest))
    saved = log_files.entries()
    if log_files.is_outdated:
        return LoadLogView(saved, None, list)
    newest = list(islice(saved, 1))
    commits = log.commits(newest[0].version + 1 if newest else 0)
    added, last = reconcile(
        lambda: chain(newest, islice(log_files.entries(), 1, None)),
        log_files.pending(),
        commits,
        log.version_by_file_time,
    )
    return LoadLogView(chain(reversed(added), newest, saved), last, partial(log_files.dates, last))
