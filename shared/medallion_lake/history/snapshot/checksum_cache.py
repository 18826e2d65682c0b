"""
The sieve's sums of the current rows, kept in `<table>/_sums/` so that the next load need not read those rows.

They hold only while the table is as the load that wrote them left it. Otherwise, or if they are lost or damaged, the
rows are read. Each part is what a load changed in them, which is mostly zeros and packs small.
"""

import base64
import json
import zlib
from array import array
from functools import cached_property
from typing import Any

from py4j.protocol import Py4JJavaError

from medallion_lake.filesystem import Folder
from medallion_lake.history.schema import Layout
from medallion_lake.tables.load_log_entries import Entry

# Fewer rows are read as fast.
_LEAST_KEYS = 100_000
_MOST_PARTS = 28


class KnownSums:
    def __init__(self, folder: Folder, layout: Layout, last: Entry | None) -> None:
        self._folder, self._columns = folder, zlib.crc32(layout.schema.simpleString().encode())
        self._last = last

    @cached_property
    def _names(self) -> list[str]:
        return self._folder.names("*.json")

    @cached_property
    def _sums(self) -> bytes:
        try:
            # Any commit since would have made it an entry of a restore or of maintenance.
            return self._read(self._last) if self._last and self._last.operation == "load" else b""
        except (OSError, Py4JJavaError, ValueError, KeyError, TypeError, zlib.error):
            return b""

    def of(self, size: int) -> list[int] | None:
        known = array("Q", self._sums)
        return known.tolist() if len(known) == size else None

    def keep(self, sums: list[int], entry: Entry, keys: int) -> None:
        """Call this ahead of the entry's commit, with the version that it will have unless another commit slips in."""
        whole = array("Q", sums).tobytes()
        is_added = len(self._sums) == len(whole) and len(self._names) < _MOST_PARTS
        if self._names and not is_added:
            self._folder.delete()
        if is_added or keys >= _LEAST_KEYS:
            packed = base64.b64encode(zlib.compress(_xor(self._sums, whole) if is_added else whole, 3)).decode()
            part = {"version": entry.version, "columns": self._columns, "crc": zlib.crc32(whole), "change": packed}
            self._folder.write(f"{entry.loaded_at}.json", json.dumps(part))

    def _read(self, last: Entry) -> bytes:
        if self._names[-1:] != [f"{last.loaded_at}.json"]:
            return b""
        sums, part = b"", dict[str, Any]()
        for name in self._names:
            part = json.loads(self._folder.read(name))
            sums = _xor(sums, zlib.decompress(base64.b64decode(part["change"])))
        holds = (part["version"], part["columns"], part["crc"]) == (last.version, self._columns, zlib.crc32(sums))
        return sums if holds else b""


def _xor(a: bytes, b: bytes) -> bytes:
    return (int.from_bytes(a, "little") ^ int.from_bytes(b, "little")).to_bytes(max(len(a), len(b)), "little")
