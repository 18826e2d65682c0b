r"""
What a backslash means in a CSV export.

Snowflake, PostgreSQL's text format and MySQL write NULL as \N and double a backslash. Hive writes \N and doubles
nothing. In most other exports a backslash is text. No file says which it is, so its cells have to show it.
"""

import re
from collections.abc import Callable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from medallion_lake.errors import LakeError
from runtime.files.formats.csv_dialect import EVERYWHERE, NULL_MARK
from runtime.files.formats.csv_file import read_csv
from runtime.files.formats.detect import is_delimited
from runtime.files.formats.reader import Reading
from runtime.files.formats.text import blocks
from runtime.files.headers import snake_case
from runtime.files.unpack import Member
from runtime.spec import Backslashes, ImportSpec, ReadingSpec

NULL_TEXTS = ("NULL", "null", "None", "NaT", NULL_MARK)
"""These mean NULL in a column that is not text."""

BACKSLASH_OPTIONS = (
    "  --backslashes escapes  if \\N is NULL and \\\\ is one backslash, as in Snowflake's default format\n"
    "  --backslashes nulls    if \\N is NULL and any other backslash is text\n"
    "  --backslashes text     if every backslash is text"
)


def export_settings(
    members: list[Member], plan: ImportSpec, time_columns: list[str], warn: Callable[[str], None]
) -> ReadingSpec:
    """Returns the settings that read the export's backslashes rightly. `time_columns` are the tool's start and end."""
    meaning = plan["backslashes"]
    if not meaning:
        readings = (Reading(member, plan["reading"], [], lambda text: None) for member in members)
        meaning = _detected(list(filter(is_delimited, readings)), time_columns)
        if meaning == "escapes":
            warn(
                "The export writes NULL as \\N and escapes its backslashes, so \\\\ was read as one backslash. "
                "If that is wrong, import it with --backslashes nulls."
            )
    if meaning == "escapes":
        return plan["reading"] | {"escape": EVERYWHERE}
    if meaning == "nulls":
        return plan["reading"] | {"null_values": [NULL_MARK]}
    return plan["reading"]


def _detected(readings: list[Reading], time_columns: list[str]) -> Backslashes:
    places: dict[str, str] = {}
    for reading in readings:
        for use, line in _uses(reading):
            places.setdefault(use, f"Line {line:,} of {reading.member.name}")
    if not places:
        return "text"

    def doubt(use: str) -> LakeError:
        return LakeError(
            f"{places[use]} has a backslash that may be text or an escape, so nothing was imported. "
            f"Export the table as Parquet, or give one of:\n{BACKSLASH_OPTIONS}"
        )

    marks_nulls = _marks_nulls(readings, time_columns)
    if marks_nulls is None and "null" in places:
        raise doubt("null")
    if not marks_nulls:
        if "doubled" in places and places.keys() <= {"doubled", "separator"}:
            raise doubt("doubled")
        return "text"
    if "stray" in places or places.keys() == {"null"}:
        return "nulls"
    for use in ("letter", "quoted"):
        if use in places:
            raise doubt(use)
    return "escapes"


def _uses(reading: Reading) -> Iterator[tuple[str, int]]:
    """Yields each way in which the file uses a backslash, with a line that shows it."""
    line, tokens = 1, None
    for block in blocks(reading):
        if "\\" in block:
            tokens = tokens or _token_pattern(reading)
            starts: dict[str, int] = {}
            for token in tokens.finditer(block):
                if use := _use_of(token):
                    starts.setdefault(use, token.start())
            yield from ((use, line + block.count("\n", 0, start)) for use, start in starts.items())
        line += block.count("\n")


def _token_pattern(reading: Reading) -> re.Pattern[str]:
    next(read_csv(reading))
    ends = re.escape(reading.found.get("delimiter", ",")) + r"\n"
    return re.compile(
        rf'(?<![^{ends}])(?:(?P<quoted>"(?:[^"]++|"")*+")|(?P<null>\\N))(?=[{ends}])'
        rf'|(?P<doubled>\\\\)|(?P<separator>\\[{ends}"])|(?P<letter>\\[0bfnrtvZ])|(?P<stray>\\)'
    )


def _use_of(token: re.Match[str]) -> str | None:
    """No warehouse that escapes would write a "stray" backslash. A "letter" is in both \\n and C:\\new."""
    if token.lastgroup != "quoted":
        return token.lastgroup
    if token[0] == f'"{NULL_MARK}"':
        return "null"
    if "\\" not in token[0]:
        return None
    return "stray" if "\\" in re.sub(r'\\[\\"0bfnrtvZ\n]', "", token[0]) else "quoted"


def _marks_nulls(readings: list[Reading], time_columns: list[str]) -> bool | None:
    r"""Returns whether the export writes NULL as \N, which the end of an open version shows. None if nothing does."""
    for reading in readings:
        for batch in read_csv(reading):
            rows = batch.cells.filter(batch.origin["problem"].is_null())
            for times in (rows[title] for title in rows.column_names if snake_case(title) in time_columns):
                nulls = times.filter(pc.is_in(times, pa.array([None, *NULL_TEXTS])))
                if len(nulls):
                    return NULL_MARK in nulls.unique().to_pylist()
    return None
