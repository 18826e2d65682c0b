"""
Reads and writes the CSV and JSON files of a test case.

A case must be able to express NULL, an empty string and a leading space. Bronze's readers cannot be used because they
clean up their input, and Python's csv module does not distinguish a quoted cell from an unquoted cell.
"""

import codecs
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from local.cases.values import CaseRow
from medallion_lake.errors import LakeError, format_count

_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class CaseFile:
    name: str
    """The file's path, relative to the case's folder."""
    columns: list[str]
    """The column names, in lower case."""
    rows: dict[str, CaseRow]
    """The rows, keyed by their location for error messages, such as "line 3"."""


def read_case_file(folder: Path, name: str) -> CaseFile:
    try:
        data = (folder / name).read_bytes()
        text = data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
        if "\0" in text:
            raise UnicodeError
    except UnicodeError:
        raise LakeError(f"{name} is not UTF-8 text. Save it as UTF-8.") from None
    except OSError as error:
        raise LakeError(f"{name} cannot be read: {error.strerror}.") from None
    return _read_csv(name, text) if name.lower().endswith(".csv") else _read_json(name, text)


def _read_json(name: str, text: str) -> CaseFile:
    decoder = json.JSONDecoder(parse_float=Decimal)
    values = []
    position = 0
    try:
        while start := re.compile(r"\S").search(text, position):
            value, position = decoder.raw_decode(text, start.start())
            values += value if isinstance(value, list) else [value]
    except json.JSONDecodeError as error:
        raise LakeError(f"{name} is not valid JSON: {error.msg} on line {error.lineno}.") from None
    rows = {}
    for number, value in enumerate(values, 1):
        if not isinstance(value, dict):
            raise LakeError(f"Row {number} of {name} is not an object. Use a list of objects, or one object per line.")
        rows[f"row {number}"] = {key.lower(): cell for key, cell in value.items()}
    return CaseFile(name, list(dict.fromkeys(key for row in rows.values() for key in row)), rows)


def _read_csv(name: str, text: str) -> CaseFile:
    records = _parse_records(name, text)
    _, header_cells = next(records, (0, list[str | None]()))
    header = [(cell or "").strip().lower() for cell in header_cells]
    while header and not header[-1]:
        header.pop()
    if not header or "" in header or len(set(header)) < len(header):
        raise LakeError(f"The first line of {name} must name each column exactly once.")
    rows = {}
    for line, cells in records:
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise LakeError(
                f"Line {line} of {name} has {format_count(len(cells), 'cell')}, "
                f"but its first line names {len(header)}. "
                "Give each column a cell, and quote any cell that contains the delimiter."
            )
        rows[f"line {line}"] = dict(zip(header, cells, strict=False))
    return CaseFile(name, header, rows)


def _parse_records(name: str, text: str) -> Iterator[tuple[int, list[str | None]]]:
    """Yields each record's line number and cells. Lines that hold only delimiters and whitespace are skipped."""
    # The first line's ending is normalized everywhere, so that multi-line values do not depend on how the file was
    # saved.
    ending = re.search(r"\r\n?|\n|$", text)
    text = text.replace(ending[0] if ending and ending[0] else "\n", "\n") + "\n"
    delimiter = re.escape(max(_DELIMITERS, key=text.lstrip().partition("\n")[0].count))
    cell_pattern = re.compile(rf' *+(?:"((?:[^"]|"")*+)"[ \r]*|(?!")([^{delimiter}\n]*))({delimiter}|\n)')
    position = 0
    line = 1
    while position < len(text):
        start = position
        end = ""
        cells: list[str | None] = []
        while end != "\n":
            if not (match := cell_pattern.match(text, position)):
                raise LakeError(
                    f'Line {line} of {name} has a misplaced quote. Inside a quoted cell, write a quote as "".'
                )
            quoted, bare, end = match.groups()
            position = match.end()
            if quoted is None:
                cells.append(None if bare.strip() in ("", "NULL") else bare.strip())
            else:
                cells.append(quoted.replace('""', '"'))
        if re.search(rf"[^\s{delimiter}]", text[start:position]):
            yield line, cells
        line += text.count("\n", start, position)


def write_csv(path: Path, header: list[str], rows: list[list[str | None]]) -> None:
    def format_line(cells: Sequence[str | None]) -> str:
        null = "NULL" if set(cells) == {None} else ""
        return ",".join(null if cell is None else _quote_if_needed(cell) for cell in cells)

    lines = [format_line(header), *map(format_line, rows)]
    try:
        path.write_text("\n".join([*lines, ""]), "utf-8")
    except OSError as error:
        raise LakeError(f"{path.name} cannot be written: {error.strerror}.") from None


def _quote_if_needed(cell: str) -> str:
    needs_quotes = re.search(rf'^$|^NULL$|^\s|\s$|["\r\n{_DELIMITERS}]', cell)
    return '"' + cell.replace('"', '""') + '"' if needs_quotes else cell
