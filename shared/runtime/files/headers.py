"""Matching a file's header to a table's columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice

from medallion_lake.errors import LakeError
from runtime.spec import ColumnSpec

ADDED_COLUMNS = ("meta_run_id", "_rescued_data")

_SPELLED_OUT = str.maketrans({"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "\u0131": "i"})


def snake_case(header: str) -> str:
    unmarked = re.sub(r"(?<=[A-Za-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFKD", header))
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", "_", unicodedata.normalize("NFC", unmarked))
    return re.sub(r"[\W_]+", "_", words.lower().translate(_SPELLED_OUT)).strip("_")


def distinct_titles(cells: list[str]) -> list[str]:
    """Titles by which config can tell all columns apart: "Column 3" for one with none, "Name (2)" for a repeat."""
    seen: Counter[str] = Counter()
    titles = []
    for position, cell in enumerate(cells, 1):
        title = stem = cell.strip() or f"Column {position}"
        while seen[title]:
            seen[stem] += 1
            title = f"{stem} ({seen[stem]})"
        seen[title] += 1
        titles.append(title)
    return titles


def unlisted_column(title: str, position: int, kind: str, null_values: list[str]) -> ColumnSpec:
    """A column of a table that has no column_schema."""
    name = snake_case(title) or f"column_{position}"
    return ColumnSpec(
        headers=[title],
        name=f"source_{name}" if name in ADDED_COLUMNS else name,
        type=kind,
        format=None,
        optional=False,
        from_file_name=None,
        position=None,
        decimal_mark=None,
        null_values=null_values if kind == "string" else [],
    )


def count_known(cells: list[str], columns: list[ColumnSpec]) -> int:
    """How many of the columns a row would name if it were the header."""
    titles = {_loose(cell) for cell in cells if len(cell) < 1000} if columns else set()
    return sum(any(_loose(title) in titles for title in column["headers"]) for column in columns)


def match_titles(header: list[str], columns: list[ColumnSpec], file: str) -> list[str | None]:
    """Each column's title in the file. Order, case and spacing do not matter, unless they alone tell two apart."""
    listed = {title for column in columns for title in column["headers"]}
    unclaimed: dict[str, list[str]] = {}
    for title in header:
        if title not in listed:
            repeated = re.fullmatch(r"(.*) \(\d+\)", title, re.S)
            unclaimed.setdefault(_loose(repeated[1] if repeated and repeated[1] in header else title), []).append(title)
    found: list[str | None] = []
    for column in columns:
        exact = [title for title in column["headers"] if title in header]
        alike = [title for each in {*map(_loose, column["headers"])} for title in unclaimed.get(each, [])]
        matches = [*dict.fromkeys(exact), *(title for title in alike if not exact or title.endswith(")"))]
        if len(matches) > 1:
            raise LakeError(
                f'{file} has {len(matches)} columns that could be "{column["headers"][0]}": {listing(matches)}. '
                "Give each its own entry in column_schema."
            )
        found.append(matches[0] if matches else None)
    return found


def listing(titles: Iterable[str], most: int = 30) -> str:
    shown = [f'"{title[:80]}"' for title in islice(titles, most + 1)]
    return ", ".join(shown[:most]) + (" and more" if len(shown) > most else "")


@lru_cache(maxsize=4096)
def _loose(title: str) -> str:
    """Signs such as % and # stay, since they may be all that tells two columns apart."""
    return re.sub(r"[\s_.\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", title).casefold())
