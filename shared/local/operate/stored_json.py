"""The small JSON files that jobs leave: a table's record of loads, and a dataset's run results."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

from local.query import QueryError
from local.query.connection import Connection, list_files, read_texts
from local.query.delta_log import DeltaLog
from medallion_lake.tables.load_log_entries import Entry, settle
from medallion_lake.tables.load_log_files import NEWEST_COPY, NewestCopy, Shelf

_AT_ONCE = 50
_RESULT_FORMAT = 1

Json = dict[str, Any]


def read_results(connection: Connection, folder: str, names: list[str]) -> dict[str, Json]:
    """Returns jobs' results by their files' names. A damaged one is left out, since no table depends on it."""
    results = _stored_results(connection, folder, names)
    if shortened := {name for name, result in results.items() if result.get("is_shortened")}:
        whole = shortened.intersection(list_files(connection, f"{folder}/full", "*.json"))
        results |= _stored_results(connection, f"{folder}/full", sorted(whole))
    return results


def _stored_results(connection: Connection, folder: str, names: list[str]) -> dict[str, Json]:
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


class Record(NamedTuple):
    entries: Iterator[Entry]
    """Newest first."""
    last: Entry | None
    """The one in effect. A table has none if its `_loads` folder is lost or out of date."""
    dates: Callable[[], list[str]]


def record_of(connection: Connection, location: str, log: DeltaLog) -> Record:
    """It covers the commits that no job has entered yet: a load killed just after its commit, or somebody's RESTORE."""
    folder = f"{location}/_loads"

    def names(inner: str) -> list[str]:
        return list_files(connection, f"{folder}/{inner}".rstrip("/"), "*.json") if log.latest >= 0 else []

    def read(files: list[str]) -> Iterator[str]:
        # Most callers want the first alone.
        for start, end in pairwise([0, *range(1, len(files), _AT_ONCE), len(files)]):
            yield from read_texts(connection, folder, files[start:end])

    # On S3, DuckDB lists a name that has no wildcard without looking whether it exists.
    has_copy = NEWEST_COPY in list_files(connection, location, f"{NEWEST_COPY}*")
    copy_text = read_texts(connection, location, [NEWEST_COPY])[0] if has_copy else ""
    shelf = Shelf(folder, names, read, QueryError, NewestCopy.of(copy_text, log.latest))
    saved = shelf.entries()
    if shelf.is_outdated:
        return Record(saved, None, list)
    newest = list(islice(saved, 1))
    commits = log.commits(newest[0].version + 1 if newest else 0)
    added, last = settle(
        lambda: chain(newest, islice(shelf.entries(), 1, None)), shelf.pending(), commits, log.version_by_file_time
    )
    return Record(chain(reversed(added), newest, saved), last, partial(shelf.dates, last))
