"""What a table's Delta log says: its commits, and the files of a version."""

import json
import re
from typing import Any
from urllib.parse import unquote

from laptop.query.storage import Connection, list_files, patterns, read_texts
from runtime.tables.entries import commit_info


class DeltaLog:
    def __init__(self, connection: Connection, location: str) -> None:
        self._connection, self._folder = connection, f"{location}/_delta_log"
        names = list_files(connection, self._folder, "0*")
        self._commits = {int(name[:20]): name for name in names if re.fullmatch(r"\d{20}\.json", name)}
        self._checkpoints = [name for name in names if re.fullmatch(r"\d{20}\.checkpoint.*\.parquet", name)]
        self.latest = max(self._commits, default=-1)
        """-1 where there is no table."""
        self.oldest = 0 if 0 in self._commits else min((int(name[:20]) for name in self._checkpoints), default=0)
        """The first version that the log can still give."""

    def commits(self, first: int) -> dict[int, dict[str, Any]]:
        """Each one's commitInfo, from that version on, as far as the log still has them."""
        return {version: commit_info(text) for version, text in self._texts(first, self.latest).items()}

    def version_by_file_time(self, timestamp: str, before: int) -> int:
        """The version that Delta itself takes a time for."""
        query = "SELECT parse_filename(filename) FROM read_blob(?) WHERE last_modified <= ?::TIMESTAMPTZ"
        files = patterns(self._folder, [name for version, name in self._commits.items() if version < before])
        found = self._connection.execute(query, [files, timestamp]).fetchall() if files else []
        return max((int(name[:20]) for (name,) in found), default=-1)

    def files(self, version: int) -> dict[str, dict[str, Any]]:
        """Each data file's `add` action, by its path."""
        start = max((int(name[:20]) for name in self._checkpoints if int(name[:20]) <= version), default=-1)
        files = {}
        if parts := [name for name in self._checkpoints if int(name[:20]) == start]:
            query = 'SELECT "add" FROM read_parquet(?, hive_partitioning = false) WHERE "add".path IS NOT NULL'
            files = {
                add["path"]: add
                for (add,) in self._connection.execute(query, [patterns(self._folder, parts)]).fetchall()
            }
        for text in self._texts(start + 1, version).values():
            actions = [json.loads(line) for line in text.split("\n") if line]
            # A file that gets a new deletion vector is removed and added in one commit, in either order.
            for removed in (action["remove"]["path"] for action in actions if "remove" in action):
                files.pop(removed, None)
            files |= {action["add"]["path"]: action["add"] for action in actions if "add" in action}
        return {unquote(path): add for path, add in files.items()}

    def _texts(self, first: int, last: int) -> dict[int, str]:
        names = {version: name for version, name in self._commits.items() if first <= version <= last}
        return dict(zip(names, read_texts(self._connection, self._folder, list(names.values())), strict=True))
