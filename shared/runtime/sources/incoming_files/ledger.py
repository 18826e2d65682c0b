"""
Which files a table has taken, in `<table>/_files/`.

A position names the parts that count. Parts are never changed, so an old position stays true. Each is at least twice
the size of the next, so a run reads few.
"""

import json
from typing import Any
from uuid import uuid4

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder

Notes = dict[str, dict[str, Any]]
"""By address: a file's `name`, `size`, `sha256` and `stamp`, or `failed` with what must change for another try."""


class Ledger:
    def __init__(self, folder: Folder, parts: list[str]) -> None:
        self._folder = folder
        if parts and (missing := set(parts) - set(folder.names("*.json"))):
            raise LakeError(
                f"{folder.path}/{min(missing)} is gone, so it is not known which files were loaded. Put it back from a "
                "backup, or delete the table's _loads folder and use --force to work it out from the rows."
            )
        self._parts: dict[str, Notes] = {name: folder.read_json(name) for name in parts}
        self.files = {url: note for part in self._parts.values() for url, note in part.items()}

    def add(self, notes: Notes) -> list[str]:
        """Returns the parts for the position that has these files too."""
        self.files |= notes
        while self._parts and len(next(reversed(self._parts.values()))) < 2 * len(notes):
            notes = self._parts.popitem()[1] | notes
        if notes:
            name = f"{uuid4().hex}.json"
            self._folder.write(name, json.dumps(notes))
            self._parts[name] = notes
        return list(self._parts)
