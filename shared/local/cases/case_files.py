"""
A case's CSV and JSON files. Bronze's readers tidy what a publisher sends, and Python's own cannot tell a quoted cell
from a bare one, while a case must be able to state NULL, an empty text and a leading space.
"""

import codecs
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from local.cases.values import Row
from medallion_lake.errors import LakeError, count_of

_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class CaseFile:
    name: str
    """Its path in the case's folder."""
    columns: list[str]
    """In lower case."""
    rows: dict[str, Row]
    """By their places, for messages."""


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
    decoder, values, place = json.JSONDecoder(parse_float=Decimal), [], 0
    try:
        while start := re.compile(r"\S").search(text, place):
            value, place = decoder.raw_decode(text, start.start())
            values += value if isinstance(value, list) else [value]
    except json.JSONDecodeError as error:
        raise LakeError(f"{name} is not valid JSON: {error.msg} on line {error.lineno}.") from None
    rows = {}
    for number, value in enumerate(values, 1):
        if not isinstance(value, dict):
            raise LakeError(f"Row {number} of {name} is not an object. Give a list of objects, or one on each line.")
        rows[f"row {number}"] = {key.lower(): each for key, each in value.items()}
    return CaseFile(name, list(dict.fromkeys(key for row in rows.values() for key in row)), rows)


def _read_csv(name: str, text: str) -> CaseFile:
    records = _records(name, text)
    _, titles = next(records, (0, list[str | None]()))
    header = [(title or "").strip().lower() for title in titles]
    while header and not header[-1]:
        header.pop()
    if not header or "" in header or len(set(header)) < len(header):
        raise LakeError(f"The first line of {name} must name each column, and none twice.")
    rows = {}
    for line, cells in records:
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise LakeError(
                f"Line {line} of {name} has {count_of(len(cells), 'cell')}, but its first line names {len(header)}. "
                "Give each column a cell, and put quote marks around one that holds the delimiter."
            )
        rows[f"line {line}"] = dict(zip(header, cells, strict=False))
    return CaseFile(name, header, rows)


def _records(name: str, text: str) -> Iterator[tuple[int, list[str | None]]]:
    """Each with its line. A line of nothing but delimiters is none."""
    # Lines end as the first does, so that a file saved with other endings has the same texts.
    ending = re.search(r"\r\n?|\n|$", text)
    text = text.replace((ending and ending[0]) or "\n", "\n") + "\n"
    delimiter = re.escape(max(_DELIMITERS, key=text.lstrip().partition("\n")[0].count))
    cell = re.compile(rf' *+(?:"((?:[^"]|"")*+)"[ \r]*|(?!")([^{delimiter}\n]*))({delimiter}|\n)')
    place, line = 0, 1
    while place < len(text):
        start, end, cells = place, "", list[str | None]()
        while end != "\n":
            if not (found := cell.match(text, place)):
                raise LakeError(
                    f'Line {line} of {name} has a quote mark out of place. Within quotes, write "" for one.'
                )
            (quoted, bare, end), place = found.groups(), found.end()
            if quoted is None:
                cells.append(None if bare.strip() in ("", "NULL") else bare.strip())
            else:
                cells.append(quoted.replace('""', '"'))
        if re.search(rf"[^\s{delimiter}]", text[start:place]):
            yield line, cells
        line += text.count("\n", start, place)


def write_csv(path: Path, header: list[str], rows: list[list[str | None]]) -> None:
    def line(cells: Sequence[str | None]) -> str:
        null = "NULL" if set(cells) == {None} else ""
        return ",".join(null if cell is None else _written(cell) for cell in cells)

    lines = [line(header), *map(line, rows)]
    try:
        path.write_text("\n".join([*lines, ""]), "utf-8")
    except OSError as error:
        raise LakeError(f"{path.name} cannot be written: {error.strerror}.") from None


def _written(cell: str) -> str:
    needs_quotes = re.search(rf'^$|^NULL$|^\s|\s$|["\r\n{_DELIMITERS}]', cell)
    return '"' + cell.replace('"', '""') + '"' if needs_quotes else cell
