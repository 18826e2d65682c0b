"""Reads a table's Delta log: its commits, and the files of each version."""

import json
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import duckdb

from local.query import QueryError
from local.query.duckdb_connection import Connection, escaped_paths, list_files, read_texts
from medallion_lake.tables.load_log_entries import parse_commit_info, require_whole_commit


class DeltaLog:
    def __init__(self, connection: Connection, location: str) -> None:
        self._connection, self._folder = connection, f"{location}/_delta_log"
        names = list_files(connection, self._folder, "0*")
        self._commits = {int(name[:20]): name for name in names if re.fullmatch(r"\d{20}\.json", name)}
        self._checkpoints = [name for name in names if re.fullmatch(r"\d{20}\.checkpoint.*\.parquet", name)]
        self.latest = max(self._commits, default=-1)
        """The latest version, or -1 if the table does not exist."""
        self.oldest = 0 if 0 in self._commits else min((int(name[:20]) for name in self._checkpoints), default=0)
        """The oldest version that can still be read from the log."""

    def require_intact_commits(self, version: int) -> None:
        """Raises an error if a commit that is needed to read the version is truncated."""
        self._read_commits(self._checkpoint_for(version) + 1, version)

    def commits(self, first: int) -> dict[int, dict[str, Any]]:
        """Returns the commitInfo of each commit that is still in the log, starting at version `first`."""
        return {version: parse_commit_info(text) for version, text in self._read_commits(first, self.latest).items()}

    def actions(self, first: int, last: int, name: str) -> dict[int, list[dict[str, Any]]]:
        """Returns the actions of each commit from `first` to `last`, inclusive."""
        texts = self._read_commits(first, last)
        if len(texts) <= last - first:
            raise QueryError(f"The log of {name} no longer has version {first}. Begin at {min(self._commits)}.")
        return {version: [json.loads(line) for line in text.split("\n") if line] for version, text in texts.items()}

    def version_by_file_time(self, timestamp: str, before: int) -> int:
        """Returns the version that Delta resolves a timestamp to. Delta uses the commit files' modification times."""
        query = "SELECT parse_filename(filename) FROM read_blob(?) WHERE last_modified <= ?::TIMESTAMPTZ"
        files = escaped_paths(self._folder, [name for version, name in self._commits.items() if version < before])
        rows = self._connection.execute(query, [files, timestamp]).fetchall() if files else []
        return max((int(name[:20]) for (name,) in rows), default=-1)

    def files(self, version: int) -> dict[str, dict[str, Any]]:
        """Returns each data file's `add` action, keyed by path."""
        return self.state(version)[0]

    def state(self, version: int) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
        """Returns the version's files, and its properties and reader features as SHOW TBLPROPERTIES names them."""
        files: dict[str, dict[str, Any]] = {}
        latest: dict[str, Any] = {}
        for actions in self._replay(version):
            # A file that gets a new deletion vector is removed and added in one commit, in either order.
            for removed in (action["remove"]["path"] for action in actions if "remove" in action):
                files.pop(removed, None)
            files |= {action["add"]["path"]: action["add"] for action in actions if "add" in action}
            latest |= {kind: action[kind] for action in actions for kind in ("metaData", "protocol") if kind in action}
        features = {f"delta.feature.{name}": "supported" for name in latest["protocol"].get("readerFeatures") or []}
        return {unquote(path): add for path, add in files.items()}, latest["metaData"]["configuration"] | features

    def comments(self) -> dict[str, str]:
        """Returns the column comments of the latest version."""
        *_, last = (
            action["metaData"] for actions in self._replay(self.latest) for action in actions if "metaData" in action
        )
        return {
            field["name"]: field["metadata"].get("comment") or ""
            for field in json.loads(last["schemaString"])["fields"]
        }

    def _replay(self, version: int) -> Iterator[list[dict[str, Any]]]:
        """Yields the actions of the last checkpoint up to the version, and then those of each later commit."""
        start = self._checkpoint_for(version)
        if parts := [name for name in self._checkpoints if int(name[:20]) == start]:
            kinds = ("add", "metaData", "protocol")
            query = 'SELECT "add", metaData, protocol FROM read_parquet(?, hive_partitioning = false)'
            try:
                rows = self._connection.execute(query, [escaped_paths(self._folder, parts)]).fetchall()
            except duckdb.InvalidInputException:
                raise QueryError(
                    f"{self._folder}/{parts[0]} is cut off or damaged. Put it back from a backup."
                ) from None
            yield [{kind: action} for row in rows for kind, action in zip(kinds, row, strict=True) if action]
        yield from self.actions(start + 1, version, self._folder).values()

    def _checkpoint_for(self, version: int) -> int:
        return max((int(name[:20]) for name in self._checkpoints if int(name[:20]) <= version), default=-1)

    def _read_commits(self, first: int, last: int) -> dict[int, str]:
        names = {version: name for version, name in self._commits.items() if first <= version <= last}
        texts = dict(zip(names, read_texts(self._connection, self._folder, list(names.values())), strict=True))
        for version, text in texts.items():
            require_whole_commit(text, f"{self._folder}/{names[version]}", QueryError)
        return texts
