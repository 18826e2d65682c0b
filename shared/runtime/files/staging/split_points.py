"""Where a large text file can be cut, and on which line each part begins."""

import re
from typing import IO, NamedTuple

from runtime.files.formats.detect import has_a_record_a_line
from runtime.files.formats.reader import Part, Reading
from runtime.files.formats.text import MAX_LINE_CHARACTERS, encoding_of
from runtime.files.storage import StoredFile

_BLOCK_BYTES = 1 << 20
# In these, a line ends as in ASCII, and no character depends on an earlier line.
_LINEWISE = re.compile(r"utf-8|ascii|cp(125\d|437|8[56]\d|93\d|949|950)|iso8859|mac|koi8|shift_jis|euc|gb|big5")


class Span(NamedTuple):
    """A file's lines from the first line feed at or after one byte, to that at or after another."""

    file: StoredFile
    start: int
    end: int


class Survey(NamedTuple):
    start: int
    lines: int
    is_utf8: bool


def spans_of(file: StoredFile, count: int) -> list[Span]:
    return [Span(file, file.size * place // count, file.size * (place + 1) // count) for place in range(count)]


def survey(span: Span) -> Survey | None:
    """None where there is no line feed to be found."""
    lines, is_utf8 = 0, True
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
    return Survey(start, lines, is_utf8)


def text_parts(reading: Reading, surveys: list[Survey]) -> list[Part]:
    """One, unless its format and its encoding let it be cut."""
    parts, line = [Part()], 1
    for each in surveys if has_a_record_a_line(reading) and _LINEWISE.match(encoding_of(reading)) else ():
        if each.lines and line > 1:
            parts[-1].end = line
            parts.append(Part(each.start, line))
        line += each.lines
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
