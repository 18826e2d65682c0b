"""A sheet's XML without the cells and rows that have only a style. Parsing millions of those would take minutes."""

import re
from typing import IO

# A cell or a row without an address of its own is placed by the one before it, which must then stay.
_EMPTY_CELL = re.compile(rb'<c r="[^>]*+(?:(?<=/)>|></c>)(?=<c r="|</row>)')
_EMPTY_ROW = re.compile(rb'<row r="[^>]*+(?:(?<=/)>|></row>)(?=<row r="|</sheetData>)')
_BLOCK_BYTES = 1 << 20


class WithoutEmptyCells:
    """A stream for the XML parser. An element that a block's end cuts in two stays, which does no harm."""

    def __init__(self, source: IO[bytes]) -> None:
        self._source = source

    def read(self, _size: int = -1) -> bytes:
        """Returns a block of any size, which the parser accepts. Only the last one is empty."""
        while block := self._source.read(_BLOCK_BYTES):
            if kept := _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", block)):
                return kept
        return b""
