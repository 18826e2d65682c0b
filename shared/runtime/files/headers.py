"""Matches the names in a file's header to a table's columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice

from medallion_lake.errors import LakeError
from runtime.spec import ColumnSpec

ADDED_COLUMNS = ("meta_run_id", "_rescued_data")

_TRANSLITERATIONS = str.maketrans({"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "\u0131": "i"})


def snake_case(header: str) -> str:
    unaccented = re.sub(r"(?<=[A-Za-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFKD", header))
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", "_", unicodedata.normalize("NFC", unaccented))
    return re.sub(r"[\W_]+", "_", words.lower().translate(_TRANSLITERATIONS)).strip("_")


def unique_header_names(cells: list[str]) -> list[str]:
    """Returns unique header names for config to refer to: "Column 3" for a blank cell, "Name (2)" for a duplicate."""
    seen: Counter[str] = Counter()
    header_names = []
    for position, cell in enumerate(cells, 1):
        header_name = stem = cell.strip() or f"Column {position}"
        while seen[header_name]:
            seen[stem] += 1
            header_name = f"{stem} ({seen[stem]})"
        seen[header_name] += 1
        header_names.append(header_name)
    return header_names


def unlisted_column(header_name: str, position: int, type_name: str, null_values: list[str]) -> ColumnSpec:
    """Returns the default spec of a column that column_schema does not list."""
    name = snake_case(header_name) or f"column_{position}"
    return ColumnSpec(
        headers=[header_name],
        name=f"source_{name}" if name in ADDED_COLUMNS else name,
        type=type_name,
        format=None,
        optional=False,
        from_file_name=None,
        position=None,
        decimal_mark=None,
        null_values=null_values if type_name == "string" else [],
    )


def count_known_columns(cells: list[str], columns: list[ColumnSpec]) -> int:
    """Returns how many of the columns a row would name if that row were the header."""
    header_names = {_normalize(cell) for cell in cells if len(cell) < 1000} if columns else set()
    return sum(any(_normalize(header_name) in header_names for header_name in column["headers"]) for column in columns)


def match_header_names(header: list[str], columns: list[ColumnSpec], file: str) -> list[str | None]:
    """
    Returns each column's name in the file's header, or None if the file lacks the column.

    Order, case and spacing are ignored, unless they are the only difference between two names.
    """
    listed = {header_name for column in columns for header_name in column["headers"]}
    unlisted: dict[str, list[str]] = {}
    for header_name in header:
        if header_name not in listed:
            repeated = re.fullmatch(r"(.*) \(\d+\)", header_name, re.S)
            unlisted.setdefault(
                _normalize(repeated[1] if repeated and repeated[1] in header else header_name), []
            ).append(header_name)
    matched: list[str | None] = []
    for column in columns:
        exact = [header_name for header_name in column["headers"] if header_name in header]
        similar = [
            header_name
            for normalized in {*map(_normalize, column["headers"])}
            for header_name in unlisted.get(normalized, [])
        ]
        matches = [
            *dict.fromkeys(exact),
            *(header_name for header_name in similar if not exact or header_name.endswith(")")),
        ]
        if len(matches) > 1:
            raise LakeError(
                f'{file} has {len(matches)} columns that could be "{column["headers"][0]}": {format_names(matches)}. '
                "Give each its own entry in column_schema."
            )
        matched.append(matches[0] if matches else None)
    return matched


def format_names(names: Iterable[str], limit: int = 30) -> str:
    """Formats names for a message as a quoted, comma-separated list."""
    quoted = [f'"{name[:80]}"' for name in islice(names, limit + 1)]
    return ", ".join(quoted[:limit]) + (" and more" if len(quoted) > limit else "")


@lru_cache(maxsize=4096)
def _normalize(header_name: str) -> str:
    """Removes case, spacing and separators. Symbols such as % and # stay, because they may distinguish two columns."""
    return re.sub(r"[\s_.\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", header_name).casefold())
