"""Detects a file's format and calls its reader. The content decides, because file names are often misleading."""

import re
from collections.abc import Iterator
from functools import partial

from medallion_lake.errors import LakeError
from runtime.files.formats.csv_file import read_csv
from runtime.files.formats.fixed_file import looks_fixed, read_fixed
from runtime.files.formats.json_file import has_object_lines, json_items
from runtime.files.formats.json_lines import read_lines
from runtime.files.formats.margins import read_without_margins
from runtime.files.formats.objects import read_objects
from runtime.files.formats.parquet_file import read_parquet
from runtime.files.formats.reader import CellBatch, ReadContext
from runtime.files.formats.sheet_file import read_sheet
from runtime.files.formats.text import read_head
from runtime.files.formats.xml_file import xml_items
from runtime.files.unpack import Member

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([\[\]{"]|-?\d+\s*,|$))')
# The pattern must not match a CSV header such as <TICKER>,<DATE>.
_XML = re.compile(
    rb"[\xef\xbb\xbf\xfe\xff]*\s*<([?!]|[A-Za-z_][^<>]*>\s*<[^>]*>\s*[^\s,;|]|[\w:.-]+\s+[\w:.-]+="
    rb"|[\w:.-]+\s*(/>|>\s*</[\w:.-]+>)\s*\Z)"
)


def read_file(context: ReadContext) -> Iterator[CellBatch]:
    """Yields at least one batch. An Avro file must already have been converted to Parquet."""
    name = context.member.name
    configured = context.settings["format"]
    if sheet := context.member.sheet:
        context.detected["format"] = "workbook"
        return read_without_margins(partial(read_sheet, sheet=sheet), context)
    if is_parquet(context.member):
        context.detected["format"] = "parquet"
        return read_parquet(context)
    if configured in ("parquet", "avro") or (not configured and name.lower().endswith((".parquet", ".avro"))):
        raise LakeError(f"{name} is not a Parquet or Avro file. Check source_url and format.")
    file_format = context.detected["format"] = configured or _detect_text_format(context)
    if file_format in ("csv", "fixed"):
        return read_without_margins(read_csv if file_format == "csv" else read_fixed, context)
    if file_format != "xml" and not context.is_profiling and has_object_lines(context):
        return read_lines(context)
    return read_objects(context, xml_items(context) if file_format == "xml" else json_items(context))


def is_line_based(context: ReadContext) -> bool:
    """Returns whether the file has one record per line, apart from line breaks in quoted cells, and can be split."""
    file_format = context.settings["format"] or _detect_text_format(context)
    return file_format == "csv" or (file_format in ("json", "jsonl") and has_object_lines(context))


def is_delimited(context: ReadContext) -> bool:
    member = context.member
    if member.sheet or is_parquet(member) or is_avro(member):
        return False
    return (context.settings["format"] or _detect_text_format(context)) == "csv"


def _detect_text_format(context: ReadContext) -> str:
    settings = context.settings
    if any(column["position"] for column in context.columns):
        return "fixed"
    with context.member.open() as stream:
        # XML is detected before the text is decoded, because an XML file may declare its encoding.
        if not settings["delimiter"] and _XML.match(stream.read(4096).replace(b"\0", b"")):
            return "xml"
    head = read_head(context)
    if _JSON.match(head) or context.member.name.lower().endswith((".json", ".jsonl", ".ndjson")):
        return "json"
    is_unconfigured = not context.columns and not settings["delimiter"]
    return "fixed" if is_unconfigured and looks_fixed(context, head) else "csv"


def is_parquet(member: Member) -> bool:
    # The fifth byte starts Parquet's first page or its footer. It rules out a CSV header such as PAR1,PAR2.
    return _starts_with(member, b"PAR1\x15")


def is_avro(member: Member) -> bool:
    return _starts_with(member, b"Obj\x01")


def _starts_with(member: Member, signature: bytes) -> bool:
    with member.open() as stream:
        return stream.read(len(signature)) == signature
