"""
Caches the bucket checksums of a history's current rows in `<table>/_sums/`, so the next load need not read those rows.

The cache is valid only while the table is exactly as the load that wrote the cache left it. Otherwise, or if the cache
is lost or damaged, the rows are read. Each part is the XOR of the checksums before and after a load, which is mostly
zeros and compresses well.
"""

import base64
import json
import zlib
from array import array
from functools import cached_property
from typing import Any

from py4j.protocol import Py4JJavaError

from medallion_lake.filesystem import Folder
from medallion_lake.history.schema import HistorySchema
from medallion_lake.tables.load_log_entries import Entry

# A table with fewer keys can be read as fast as the cache.
_MIN_KEYS = 100_000
_MAX_PARTS = 28


class ChecksumCache:
    def __init__(self, folder: Folder, schema: HistorySchema, last: Entry | None) -> None:
        self._folder = folder
        self._schema_crc = zlib.crc32(schema.struct_type.simpleString().encode())
        self._last = last

    @cached_property
    def _names(self) -> list[str]:
        return self._folder.names("*.json")

    @cached_property
    def _sums(self) -> bytes:
        try:
            # If anything was committed after the load, the last entry is a restore or maintenance instead.
            return self._read(self._last) if self._last and self._last.operation == "load" else b""
        except (OSError, Py4JJavaError, ValueError, KeyError, TypeError, zlib.error):
            return b""

    def read(self, size: int) -> list[int] | None:
        """Returns the cached checksums, or None unless they are valid and there are `size` of them."""
        cached = array("Q", self._sums)
        return cached.tolist() if len(cached) == size else None

    def write(self, sums: list[int], entry: Entry, keys: int) -> None:
        """
        Stores the checksums. Call this before the entry's commit, with the version that the commit is expected to get
        in `entry.version`. If another commit takes that version, the next load ignores the cache.
        """
        checksums = array("Q", sums).tobytes()
        can_append = len(self._sums) == len(checksums) and len(self._names) < _MAX_PARTS
        if self._names and not can_append:
            self._folder.delete()
        if can_append or keys >= _MIN_KEYS:
            change = _xor(self._sums, checksums) if can_append else checksums
            encoded = base64.b64encode(zlib.compress(change, 3)).decode()
            part = {
                "version": entry.version,
                "columns": self._schema_crc,
                "crc": zlib.crc32(checksums),
                "change": encoded,
            }
            self._folder.write(f"{entry.loaded_at}.json", json.dumps(part))

    def _read(self, last: Entry) -> bytes:
        if self._names[-1:] != [f"{last.loaded_at}.json"]:
            return b""
        sums = b""
        part: dict[str, Any] = {}
        for name in self._names:
            part = json.loads(self._folder.read(name))
            sums = _xor(sums, zlib.decompress(base64.b64decode(part["change"])))
        is_valid = (part["version"], part["columns"], part["crc"]) == (last.version, self._schema_crc, zlib.crc32(sums))
        return sums if is_valid else b""


def _xor(a: bytes, b: bytes) -> bytes:
    return (int.from_bytes(a, "little") ^ int.from_bytes(b, "little")).to_bytes(max(len(a), len(b)), "little")
