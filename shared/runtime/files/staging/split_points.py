"""Finds where a large text file can be split, and the line number at which each split starts."""

import re
from typing import IO, NamedTuple

from runtime.files.formats.detect import is_line_based
from runtime.files.formats.reader import LineRange, ReadContext
from runtime.files.formats.text import MAX_LINE_CHARACTERS, file_encoding
from runtime.files.storage import StoredFile

_BLOCK_BYTES = 1 << 20
# In these encodings, a line ends as it does in ASCII, and no character depends on an earlier line.
_SPLITTABLE_ENCODINGS = re.compile(
    r"utf-8|ascii|cp(125\d|437|8[56]\d|93\d|949|950)|iso8859|mac|koi8|shift_jis|euc|gb|big5"
)


class ByteSpan(NamedTuple):
    """The lines of a file from the first line feed at or after `start` to the first line feed at or after `end`."""

    file: StoredFile
    start: int
    end: int


class SpanScan(NamedTuple):
    start: int
    lines: int
    is_utf8: bool


def divide_into_spans(file: StoredFile, count: int) -> list[ByteSpan]:
    return [ByteSpan(file, file.size * index // count, file.size * (index + 1) // count) for index in range(count)]


def scan_span(span: ByteSpan) -> SpanScan | None:
    """Counts a span's lines and checks whether they are UTF-8. Returns None if a line is too long to find its end."""
    lines = 0
    is_utf8 = True
    with span.file.open() as stream:
        stream.seek(span.start)
        if span.start and _rest_of_line(stream) is None:
            return None
        start = stream.tell()
        while stream.tell() <= span.end and stream.tell() < span.file.size:
            block = stream.read(min(_BLOCK_BYTES, span.end - stream.tell()))
            if (rest := _rest_of_line(stream)) is None:
                return None
            block += rest
            lines += block.count(b"\n") + (block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else 0)
            is_utf8 = is_utf8 and _is_utf8(block)
    return SpanScan(start, lines, is_utf8)


def text_parts(context: ReadContext, scans: list[SpanScan]) -> list[LineRange]:
    """Returns the file's line ranges. There is only one if the format or the encoding does not allow splitting."""
    parts = [LineRange()]
    if not (is_line_based(context) and _SPLITTABLE_ENCODINGS.match(file_encoding(context))):
        return parts
    line = 1
    for scan in scans:
        if scan.lines and line > 1:
            parts[-1].end = line
            parts.append(LineRange(scan.start, line))
        line += scan.lines
    return parts


def _rest_of_line(stream: IO[bytes]) -> bytes | None:
    rest = stream.readline(MAX_LINE_CHARACTERS)
    return rest if len(rest) < MAX_LINE_CHARACTERS else None


def _is_utf8(block: bytes) -> bool:
    try:
        block.decode()
    except UnicodeError:
        return False
    return True
