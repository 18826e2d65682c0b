"""Detects whether a DMS CSV file has a header and an operation column. Both depend on the endpoint's settings."""

import csv
import io
import re
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.rows import OP_COLUMN, TIME_COLUMN
from runtime.files.formats.detect import is_parquet
from runtime.files.headers import count_known_columns
from runtime.files.unpack import Member
from runtime.sources.cdc.dms import is_full_load
from runtime.spec import ColumnSpec

_SAMPLED_BYTES = 100_000
_SAMPLED_ROWS = 200
_NAME = re.compile(r"[^\W\d][\w $#.%/()-]*")
_KEY_NAME = re.compile(r"(.*_)?(?i:id|key|code|name)|.*[a-z](Id|ID|Key|Code|Name)")
_NUMBER_OR_TIME = re.compile(r"[-+]?\d[\d.: T-]*")


class FileSample(NamedTuple):
    member: Member
    rows: list[list[str]]
    """The file's first rows, each as a list of cells. The list is empty for a Parquet file."""


def sample_file(member: Member, delimiter: str) -> FileSample:
    if is_parquet(member):
        return FileSample(member, [])
    with member.open() as stream:
        head = stream.read(_SAMPLED_BYTES)
    lines = io.StringIO(head.decode("utf-8-sig", "replace"), newline="")
    rows = list(islice(filter(None, csv.reader(lines, delimiter=delimiter)), _SAMPLED_ROWS))
    # The last row may be cut short.
    is_truncated = len(head) == _SAMPLED_BYTES and len(rows) > 1
    return FileSample(member, rows[:-1] if is_truncated else rows)


def assign_headers(files: list[FileSample], configured: list[ColumnSpec], discovered: list[ColumnSpec]) -> list[Member]:
    """
    Returns the files, after assigning the header from column_schema to each file that has no header.

    `configured` begins with the leading columns. `discovered` holds the other columns, from earlier files' headers.
    """
    has_column_schema = any(column["name"] not in (OP_COLUMN, TIME_COLUMN) for column in configured)
    # AddColumnName applies to all files, and the header of a change file is easy to recognize.
    headers = [file.rows[0][1:] for file in files if file.rows and file.rows[0][0] == "Op"]
    members = []
    for member, rows in files:
        if not rows or _names_known_columns(rows[0], configured, discovered) or rows[0] in headers:
            members.append(member)
        elif has_column_schema:
            members.append(replace(member, header_names=_header_from_config(member, rows, configured)))
        elif is_full_load(member.name) and len(configured) == 1 and _looks_like_a_header(rows):
            members.append(member)
        else:
            raise LakeError(
                f"{member.name} seems to have no header, so the batch was not loaded. List the table's columns "
                "in column_schema, in their order, or set AddColumnName on the endpoint and start the task again."
            )
    return members


def _names_known_columns(cells: list[str], configured: list[ColumnSpec], discovered: list[ColumnSpec]) -> bool:
    time_columns = [column for column in configured if column["name"] == TIME_COLUMN]
    if cells[0] == "Op" or count_known_columns(cells[:1], time_columns):
        return True
    return any(
        count_known_columns(cells, columns) * 2 > min(len(cells), len(columns))
        for columns in (configured[1:], discovered)
    )


def _looks_like_a_header(rows: list[list[str]]) -> bool:
    """
    Guesses whether the first row is a header. A row of text could be a header or data, so at least one cell must be
    above a column of numbers or times, or be a common column name.
    """
    first_row, body = rows[0], rows[1:]
    if (
        first_row[0] == "I"
        or "NULL" in first_row
        or len(set(first_row)) < len(first_row)
        or not all(map(_NAME.fullmatch, first_row))
    ):
        return False
    columns = [[cell for cell in cells if cell] for cells in zip(*body, strict=False)]
    has_numbers = any(len(cells) > 1 and all(map(_NUMBER_OR_TIME.fullmatch, cells)) for cells in columns)
    return has_numbers or any(map(_KEY_NAME.fullmatch, first_row))


def _header_from_config(member: Member, rows: list[list[str]], configured: list[ColumnSpec]) -> tuple[str, ...]:
    """
    Returns the header for a file that has none. A file that was written before a column was added lacks that column.
    Such columns come last, and are optional.
    """
    width = max(map(len, rows))
    last_required = max(index for index, column in enumerate(configured) if not index or not column["optional"])
    # With IncludeOpForFullLoad, every row of the full load begins with I.
    has_op = not is_full_load(member.name) or (width > last_required and all(row[0] == "I" for row in rows))
    header = [column["headers"][0] for column in (configured if has_op else configured[1:])]
    return tuple(header[: max(width, last_required + 1 if has_op else last_required)])
