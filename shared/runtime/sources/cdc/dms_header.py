"""Whether a CSV file of DMS's has a header, or a column for the operation, depends on the endpoint's settings."""

import csv
import io
import re
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.rows import OP, TIME
from runtime.files.formats.detect import is_parquet
from runtime.files.headers import count_known
from runtime.files.unpack import Member
from runtime.sources.cdc.dms import is_load
from runtime.spec import ColumnSpec

_SAMPLED_BYTES, _SAMPLED_ROWS = 100_000, 200
_NAME = re.compile(r"[^\W\d][\w $#.%/()-]*")
_KEY_NAME = re.compile(r"(.*_)?(?i:id|key|code|name)|.*[a-z](Id|ID|Key|Code|Name)")
_NUMBER_OR_TIME = re.compile(r"[-+]?\d[\d.: T-]*")


class Sampled(NamedTuple):
    member: Member
    rows: list[list[str]]
    """Its first rows, each a list of cells. There are none for a Parquet file."""


def sampled(member: Member, delimiter: str) -> Sampled:
    if is_parquet(member):
        return Sampled(member, [])
    with member.open() as stream:
        head = stream.read(_SAMPLED_BYTES)
    lines = io.StringIO(head.decode("utf-8-sig", "replace"), newline="")
    rows = list(islice(filter(None, csv.reader(lines, delimiter=delimiter)), _SAMPLED_ROWS))
    # The last row may be cut short.
    return Sampled(member, rows[:-1] if len(head) == _SAMPLED_BYTES and rows[1:] else rows)


def with_titles(files: list[Sampled], configured: list[ColumnSpec], found: list[ColumnSpec]) -> list[Member]:
    """
    Gives each file that has no header the titles of column_schema. `configured` begins with the leading columns, and
    `found` has the other columns that earlier files have named.
    """
    is_listed = any(column["name"] not in (OP, TIME) for column in configured)
    # AddColumnName applies to all files, and the header of a file of changes is plain to see.
    headers = [it.rows[0][1:] for it in files if it.rows and it.rows[0][0] == "Op"]
    members = []
    for member, rows in files:
        if not rows or _names_columns(rows[0], configured, found) or rows[0] in headers:
            members.append(member)
        elif is_listed:
            members.append(replace(member, titles=_titles(member, rows, configured)))
        elif is_load(member.name) and len(configured) == 1 and _looks_like_a_header(rows):
            members.append(member)
        else:
            raise LakeError(
                f"{member.name} seems to have no header, so nothing of the batch was loaded. List the table's columns "
                "in column_schema, in their order, or set AddColumnName on the endpoint and start the task again."
            )
    return members


def _names_columns(cells: list[str], configured: list[ColumnSpec], found: list[ColumnSpec]) -> bool:
    times = [column for column in configured if column["name"] == TIME]
    if cells[0] == "Op" or count_known(cells[:1], times):
        return True
    return any(count_known(cells, it) * 2 > min(len(cells), len(it)) for it in (configured[1:], found))


def _looks_like_a_header(rows: list[list[str]]) -> bool:
    """A row of text could be either, so a name must head a column of numbers or times, or be usual for a column."""
    top, body = rows[0], rows[1:]
    if top[0] == "I" or "NULL" in top or len(set(top)) < len(top) or not all(map(_NAME.fullmatch, top)):
        return False
    columns = [[cell for cell in cells if cell] for cells in zip(*body, strict=False)]
    has_numbers = any(len(cells) > 1 and all(map(_NUMBER_OR_TIME.fullmatch, cells)) for cells in columns)
    return has_numbers or any(map(_KEY_NAME.fullmatch, top))


def _titles(member: Member, rows: list[list[str]], configured: list[ColumnSpec]) -> tuple[str, ...]:
    """A file from before a column was added lacks it. Such columns are the last ones, and are optional."""
    width = max(map(len, rows))
    required = max(place for place, column in enumerate(configured) if not place or not column["optional"])
    # With IncludeOpForFullLoad, every row of the full load begins with I.
    has_op = not is_load(member.name) or (width > required and all(row[0] == "I" for row in rows))
    titles = [column["headers"][0] for column in (configured if has_op else configured[1:])]
    return tuple(titles[: max(width, required + 1 if has_op else required)])
