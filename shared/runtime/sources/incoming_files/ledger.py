"""Records which incoming files a table has loaded, in `<table>/_files/`. The stream's position names the parts."""

from typing import Any

from medallion_lake.filesystem import Folder
from medallion_lake.tables.side_files import ledger_parts

LedgerEntries = dict[str, dict[str, Any]]
"""
Maps a file's URL to its `name`, `size`, `sha256` and `stamp`. A file that could not be loaded has `failed` instead,
which holds what must change before the file is retried.
"""


class Ledger:
    def __init__(self, folder: Folder, parts: list[str]) -> None:
        self._parts = ledger_parts(folder, parts)
        self.files: LedgerEntries = self._parts.read()

    def add(self, entries: LedgerEntries) -> list[str]:
        """Records more files. Returns the names of the parts to store in the new position."""
        self.files |= entries
        self._parts.add(entries)
        return self._parts.names
