"""Removes the cells and rows that have only a style from a sheet's XML. Parsing millions of them takes minutes."""

import re
from typing import IO

# A cell or row without an `r` attribute is positioned after the previous one, so the previous one must stay.
_EMPTY_CELL = re.compile(rb'<c r="[^>]*+(?:(?<=/)>|></c>)(?=<c r="|</row>)')
_EMPTY_ROW = re.compile(rb'<row r="[^>]*+(?:(?<=/)>|></row>)(?=<row r="|</sheetData>)')
_BLOCK_BYTES = 1 << 20


class WithoutEmptyCells:
    """A stream for the XML parser. An empty element that spans two blocks is not removed, which is harmless."""

    def __init__(self, source: IO[bytes]) -> None:
        self._source = source

    def read(self, _size: int = -1) -> bytes:
        """Returns a block of any size, which the parser accepts. Only the last one is empty."""
        while block := self._source.read(_BLOCK_BYTES):
            if kept := _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", block)):
                return kept
        return b""
