"""
Splits one record of delimited text into cells.

Python's csv module is not used because it does not report whether a cell was quoted, rejects padding after a quote, and
cannot resume after a stray quote.
"""

import re
from typing import NamedTuple

PADDING = " \t\u00a0"
ESCAPE_EVERYWHERE = "everywhere"
"""The `escape` value for a warehouse export. A backslash also escapes outside quotes, and NULL_MARKER means NULL."""
NULL_MARKER = "\\N"

_CONTROLS = {"0": "\0", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v", "Z": "\x1a"}
# A spreadsheet has 16,384 columns, and may save them all.
_MAX_CELLS = 20_000
_STRAY_QUOTE = 'has a stray quote mark (set "quoting": false if quote marks are ordinary text)'
_ESCAPED_QUOTE = 'has a quote mark after a backslash (set "escape": "\\\\" if the file writes its quote marks so)'
_JOINED_ROWS = 'opens a quote that joins lines which look like rows (set "quoting" to true or false)'


class SplitResult(NamedTuple):
    cells: list[str]
    end: int
    """Where the next record starts. A record with a problem is one line long, so a stray quote affects no other row."""
    problem: str | None = None
    unfinished: bool = False
    """Whether a quote is still open at the end of the text."""


class CsvDialect:
    def __init__(self, delimiter: str, quoting: bool | None, escape: str | None) -> None:
        self.delimiter = delimiter
        self.quoting = quoting
        self.escape = escape
        self.padding = PADDING.replace(delimiter, "")
        pad = f"[{self.padding}]*+"
        end = f"{re.escape(delimiter)}\n"
        inside = r'(?:[^"\\]++|\\.|"")*+' if escape else r'(?:[^"]++|"")*+'
        # For example: "Best" pills
        begins_with_a_quotation = rf'"[^"{end}]*+"(?!")[^{end}]*[^"{self.padding}{end}]{pad}'
        unquoted = rf"(?:[^\\{end}]++|\\.)*+" if escape == ESCAPE_EVERYWHERE else f"[^{end}]*+"
        bare = unquoted if quoting is False else f'(?!"){unquoted}|{begins_with_a_quotation}'
        quoted = "(?!)()" if quoting is False else f'"({inside})"{pad}'
        self._cell = re.compile(f"{pad}(?:{quoted}|({bare}))([{end}])", re.S)
        self._open_to_the_end = re.compile(rf'{pad}(?:"{inside}|{unquoted})\Z', re.S)

    def split(self, text: str, start: int, width: int = 0) -> SplitResult:
        """Splits the record at `start`. The text must end with a line feed. Padding outside quotes is removed."""
        cells = []
        position = start
        next_line = text.index("\n", start) + 1
        # Concatenated files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
        while text[position] in "\ufeff\x1a":
            position += 1
        while match := self._cell.match(text, position):
            quoted, bare, ending = match.groups()
            cells.append(self._cell_text(quoted, bare))
            position = match.end()
            if len(cells) > _MAX_CELLS:
                return SplitResult([], next_line, f"has over {_MAX_CELLS:,} fields, which is the limit")
            if ending == "\n":
                if position > next_line and self._joins_rows(text[start:position], width):
                    return SplitResult([], next_line, _JOINED_ROWS)
                return SplitResult(cells, position)
        problem = _ESCAPED_QUOTE if '\\"' in text[start:next_line] and not self.escape else _STRAY_QUOTE
        return SplitResult([], next_line, problem, unfinished=bool(self._open_to_the_end.match(text, position)))

    def plain_line_pattern(self, width: int) -> str:
        """Returns an RE2 pattern for the lines of `width` cells that Arrow splits exactly as `split` does."""
        delimiter = rf"\x{{{ord(self.delimiter):x}}}"
        cell = rf"[^{delimiter}\x{{feff}}\x1a]*"
        if self.quoting is not False:
            other = r'"\\' if self.escape else '"'
            edge = f'(?:[^{other}{self.padding}]|"")'
            cell = rf'[^"{delimiter}\x{{feff}}\x1a]*|"(?:{edge}(?:(?:[^{other}]|"")*{edge})?)?"'
        if self.escape == ESCAPE_EVERYWHERE:
            cell = rf'[^"\\{delimiter}\x{{feff}}\x1a]*'
        return f"^(?:{cell})" + f"{delimiter}(?:{cell})" * (width - 1) + "$"

    def _cell_text(self, quoted: str | None, bare: str) -> str:
        if self.escape != ESCAPE_EVERYWHERE:
            return bare.rstrip(self.padding) if quoted is None else self._unescape(quoted)
        if NULL_MARKER in (quoted, bare):
            return ""
        if quoted is None:
            return re.sub(r"\\(.)", escaped_character, bare, flags=re.S).rstrip(self.padding)
        return re.sub(r'(?:\\|"(?="))(.)', escaped_character, quoted, flags=re.S)

    def _unescape(self, cell: str) -> str:
        return re.sub(r'\\(["\\])|"(")', r"\1\2", cell) if self.escape else cell.replace('""', '"')

    def _joins_rows(self, record: str, width: int) -> bool:
        """Returns whether a multi-line record looks like several rows that two stray quotes have joined."""
        if self.quoting or width < 2:
            return False
        counts = [line.count(self.delimiter) + 1 for line in record.split("\n") if line.strip()]
        return min(counts[0], counts[-1]) >= width and counts.count(width) * 2 > len(counts)


def escaped_character(escape: re.Match[str]) -> str:
    return _CONTROLS.get(escape[1], escape[1])
