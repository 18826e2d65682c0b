"""Which format a file is in. Its content decides, since publishers' names for files say little."""

import re
from collections.abc import Iterator
from functools import partial

from medallion_lake.errors import LakeError
from runtime.files.formats.csv_file import read_csv
from runtime.files.formats.fixed_file import looks_fixed, read_fixed
from runtime.files.formats.json_file import has_object_lines, json_items
from runtime.files.formats.json_lines import read_lines
from runtime.files.formats.margins import without_margins
from runtime.files.formats.objects import read_objects
from runtime.files.formats.parquet_file import read_parquet
from runtime.files.formats.reader import Batch, Reading
from runtime.files.formats.sheet_file import read_sheet
from runtime.files.formats.text import head_of
from runtime.files.formats.xml_file import xml_items
from runtime.files.unpack import Member

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([\[\]{"]|-?\d+\s*,|$))')
# A header may look like <TICKER>,<DATE>.
_XML = re.compile(
    rb"[\xef\xbb\xbf\xfe\xff]*\s*<([?!]|[A-Za-z_][^<>]*>\s*<[^>]*>\s*[^\s,;|]|[\w:.-]+\s+[\w:.-]+="
    rb"|[\w:.-]+\s*(/>|>\s*</[\w:.-]+>)\s*\Z)"
)


def read_file(reading: Reading) -> Iterator[Batch]:
    """At least one batch. Avro must have been turned into Parquet."""
    name, configured = reading.member.name, reading.settings["format"]
    if sheet := reading.member.sheet:
        reading.found["format"] = "workbook"
        return without_margins(partial(read_sheet, sheet=sheet), reading)
    if is_parquet(reading.member):
        reading.found["format"] = "parquet"
        return read_parquet(reading)
    if configured in ("parquet", "avro") or (not configured and name.lower().endswith((".parquet", ".avro"))):
        raise LakeError(f"{name} is not a Parquet or Avro file. Check source_url and format.")
    kind = reading.found["format"] = configured or _kind_of_text(reading)
    if kind in ("csv", "fixed"):
        return without_margins(read_csv if kind == "csv" else read_fixed, reading)
    if kind != "xml" and not reading.proposes and has_object_lines(reading):
        return read_lines(reading)
    return read_objects(reading, (xml_items if kind == "xml" else json_items)(reading))


def has_a_record_a_line(reading: Reading) -> bool:
    """Whether it is text that can be read in parts. A quoted cell's line breaks aside."""
    kind = reading.settings["format"] or _kind_of_text(reading)
    return kind == "csv" or (kind in ("json", "jsonl") and has_object_lines(reading))


def is_delimited(reading: Reading) -> bool:
    member = reading.member
    if member.sheet or is_parquet(member) or is_avro(member):
        return False
    return (reading.settings["format"] or _kind_of_text(reading)) == "csv"


def _kind_of_text(reading: Reading) -> str:
    settings = reading.settings
    if any(column["position"] for column in reading.columns):
        return "fixed"
    with reading.member.open() as stream:
        # Before it is decoded, since it may declare its encoding.
        if not settings["delimiter"] and _XML.match(stream.read(4096).replace(b"\0", b"")):
            return "xml"
    head = head_of(reading)
    if _JSON.match(head) or reading.member.name.lower().endswith((".json", ".jsonl", ".ndjson")):
        return "json"
    is_open = not reading.columns and not settings["delimiter"]
    return "fixed" if is_open and looks_fixed(reading, head) else "csv"


def is_parquet(member: Member) -> bool:
    # The fifth byte begins Parquet's first page or its footer, and tells it from a header such as PAR1,PAR2.
    return _starts(member, b"PAR1\x15")


def is_avro(member: Member) -> bool:
    return _starts(member, b"Obj\x01")


def _starts(member: Member, signature: bytes) -> bool:
    with member.open() as stream:
        return stream.read(len(signature)) == signature
