r"""
Detects what a backslash means in a CSV export.

Snowflake, PostgreSQL's text format and MySQL write NULL as \N and double a backslash. Hive writes \N and doubles
nothing. In most other exports a backslash is text. A file does not declare its convention, so the cells are examined.
"""

import re
from collections.abc import Callable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from medallion_lake.errors import LakeError
from runtime.files.formats.csv_dialect import ESCAPE_EVERYWHERE, NULL_MARKER
from runtime.files.formats.csv_file import read_csv
from runtime.files.formats.detect import is_delimited
from runtime.files.formats.reader import ReadContext
from runtime.files.formats.text import read_blocks
from runtime.files.headers import snake_case
from runtime.files.unpack import Member
from runtime.spec import Backslashes, ImportSpec, ReadingSpec

NULL_TEXTS = ("NULL", "null", "None", "NaT", NULL_MARKER)
"""These mean NULL in a column that is not text."""

BACKSLASH_OPTIONS = (
    "  --backslashes escapes  if \\N is NULL and \\\\ is one backslash, as in Snowflake's default format\n"
    "  --backslashes nulls    if \\N is NULL and any other backslash is text\n"
    "  --backslashes text     if every backslash is text"
)


def export_settings(
    members: list[Member], plan: ImportSpec, time_columns: list[str], warn: Callable[[str], None]
) -> ReadingSpec:
    """Returns the read options that suit the export's backslashes. `time_columns` are the tool's start and end."""
    meaning = plan["backslashes"]
    if not meaning:
        readings = (ReadContext(member, plan["reading"], [], lambda text: None) for member in members)
        meaning = _detect_meaning(list(filter(is_delimited, readings)), time_columns)
        if meaning == "escapes":
            warn(
                "The export writes NULL as \\N and escapes its backslashes, so \\\\ was read as one backslash. "
                "If that is wrong, import it with --backslashes nulls."
            )
    if meaning == "escapes":
        return plan["reading"] | {"escape": ESCAPE_EVERYWHERE}
    if meaning == "nulls":
        return plan["reading"] | {"null_values": [NULL_MARKER]}
    return plan["reading"]


def _detect_meaning(readings: list[ReadContext], time_columns: list[str]) -> Backslashes:
    locations: dict[str, str] = {}
    for reading in readings:
        for use, line in _find_uses(reading):
            locations.setdefault(use, f"Line {line:,} of {reading.member.name}")
    if not locations:
        return "text"

    def ambiguity_error(use: str) -> LakeError:
        return LakeError(
            f"{locations[use]} has a backslash that may be text or an escape, so nothing was imported. "
            f"Export the table as Parquet, or add one of:\n{BACKSLASH_OPTIONS}"
        )

    writes_null_marker = _writes_null_marker(readings, time_columns)
    if writes_null_marker is None and "null" in locations:
        raise ambiguity_error("null")
    if not writes_null_marker:
        if "doubled" in locations and locations.keys() <= {"doubled", "separator"}:
            raise ambiguity_error("doubled")
        return "text"
    if "stray" in locations or locations.keys() == {"null"}:
        return "nulls"
    for use in ("letter", "quoted"):
        if use in locations:
            raise ambiguity_error(use)
    return "escapes"


def _find_uses(reading: ReadContext) -> Iterator[tuple[str, int]]:
    """Yields each way in which the file uses a backslash, with a line that shows it."""
    line = 1
    pattern = None
    for block in read_blocks(reading):
        if "\\" in block:
            pattern = pattern or _token_pattern(reading)
            starts: dict[str, int] = {}
            for token in pattern.finditer(block):
                if use := _classify(token):
                    starts.setdefault(use, token.start())
            yield from ((use, line + block.count("\n", 0, start)) for use, start in starts.items())
        line += block.count("\n")


def _token_pattern(reading: ReadContext) -> re.Pattern[str]:
    # Reading the first batch detects the delimiter.
    next(read_csv(reading))
    ends = re.escape(reading.detected.get("delimiter", ",")) + r"\n"
    return re.compile(
        rf'(?<![^{ends}])(?:(?P<quoted>"(?:[^"]++|"")*+")|(?P<null>\\N))(?=[{ends}])'
        rf'|(?P<doubled>\\\\)|(?P<separator>\\[{ends}"])|(?P<letter>\\[0bfnrtvZ])|(?P<stray>\\)'
    )


def _classify(token: re.Match[str]) -> str | None:
    r"""
    Returns the kind of backslash in the token. A warehouse that escapes never writes a "stray" backslash. A backslash
    before a "letter" is ambiguous, because it occurs in both \n and C:\new.
    """
    if token.lastgroup != "quoted":
        return token.lastgroup
    if token[0] == f'"{NULL_MARKER}"':
        return "null"
    if "\\" not in token[0]:
        return None
    return "stray" if "\\" in re.sub(r'\\[\\"0bfnrtvZ\n]', "", token[0]) else "quoted"


def _writes_null_marker(readings: list[ReadContext], time_columns: list[str]) -> bool | None:
    r"""Returns whether NULL is written as \N, as an open version's end shows, or None if no time is null."""
    for reading in readings:
        for batch in read_csv(reading):
            rows = batch.cells.filter(batch.origin["problem"].is_null())
            for times in (rows[header] for header in rows.column_names if snake_case(header) in time_columns):
                nulls = times.filter(pc.is_in(times, pa.array([None, *NULL_TEXTS])))
                if len(nulls):
                    return NULL_MARKER in nulls.unique().to_pylist()
    return None
