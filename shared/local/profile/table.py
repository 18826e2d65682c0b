"""Profiles the files of one table: the names and types of their columns, and a key."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from local.profile.column import ColumnProfile
from local.profile.keys import KeyChecker
from medallion_lake.history.schema import AUDIT_COLUMNS
from runtime.files.cells.types import as_text
from runtime.files.formats.reader import CellBatch, ReadContext
from runtime.files.headers import ADDED_COLUMNS, format_names, snake_case


@dataclass
class TableProfile:
    nulls: list[str]
    folder: Path
    """The folder in which the rows are stored as text, for the key checks."""
    columns: dict[str, ColumnProfile] = field(default_factory=dict)
    readings: list[ReadContext] = field(default_factory=list)
    rows: int = 0
    unparsable: int = 0
    examples: list[str] = field(default_factory=list)
    """One example for each file that has rows which cannot be parsed."""
    parts: int = 0
    keyed_columns: int | None = None
    """The column count of the newest snapshot with rows. Once it is set, no more rows are stored for the key checks."""
    # The remaining fields apply only to archives, and use the newest headers.
    values: dict[str, set[str]] = field(default_factory=dict)
    """A sample of each column's values, from the last snapshot read that had the header."""
    aliases: dict[str, str] = field(default_factory=dict)
    alias_votes: dict[tuple[str, str], float] = field(default_factory=dict)
    optional_headers: set[str] = field(default_factory=set)
    recurring: dict[str, bool] = field(default_factory=dict)

    def add_file(self, reading: ReadContext, batches: Iterable[CellBatch]) -> None:
        unparsable_before = self.unparsable
        for batch in batches:
            parsed = batch.origin["problem"].is_null()
            cells = batch.cells.filter(parsed) if batch.cells.num_columns else batch.cells
            self.rows += len(cells)
            if len(cells) < len(batch.origin) and self.unparsable == unparsable_before:
                (first,) = batch.origin.filter(batch.origin["problem"].is_valid()).slice(0, 1).to_pylist()
                self.examples.append(f"{reading.member.name} line {first['line']} {first['problem']}")
            self.unparsable += len(batch.origin) - len(cells)
            texts = {}
            for header in cells.column_names:
                new = ColumnProfile(header, self.nulls, reading.settings["null_values"])
                column = self.columns.setdefault(header, new)
                for part, is_exact in batch.split_by_notation(header):
                    column.add_cells(part.filter(parsed.combine_chunks()), exact=is_exact, sparse=batch.sparse)
                texts[f"c{list(self.columns).index(header)}"] = as_text(cells[header].combine_chunks())
            if texts and self.keyed_columns is None:
                pq.write_table(pa.table(texts), self.folder / f"{self.parts}.parquet")
                self.parts += 1
        self.readings.append(reading)

    def findings(self, key: list[str], decimal_mark: str | None) -> dict[str, Any]:
        headers = list(self.columns)
        detected = self.readings[0].detected
        names = _column_names(_shorten_paths(headers) if detected["format"] in ("json", "jsonl", "xml") else headers)
        numbers = [column.number_evidence() for column in self.columns.values()]
        columns = [
            {"title": header, "name": name, **column.propose_config(name, numbers, decimal_mark)}
            for (header, column), name in zip(self.columns.items(), names, strict=True)
        ]
        for column in columns:
            column["position"] = detected.get("positions", {}).get(column["title"])
            if aliases := [old for old, new in self.aliases.items() if new == column["title"]]:
                column["aliases"] = aliases
                column["notes"].append(f"was {format_names(aliases)}")
            if column["title"] in self.optional_headers:
                column["optional"] = True
                column["notes"].append("not in every snapshot")
            if column["name"] == f"source_{snake_case(column['title'])}":
                column["notes"].insert(0, "renamed, since bronze or a history uses that name itself")
        checker = KeyChecker(self.folder)
        positions = [
            _find_column(
                self.aliases.get(key_column, key_column), headers[: self.keyed_columns], names[: self.keyed_columns]
            )
            for key_column in key
        ]
        key_positions = [position for position in positions if position is not None]
        check = checker.check(key_positions) if key and len(key_positions) == len(key) else None
        eligible = [
            position
            for position, column in enumerate(columns[: self.keyed_columns])
            if not re.match("decimal|double|float", column["type"])
        ]
        suggested = [] if check and not check["conflicting"] else checker.suggest(eligible, names)
        return {
            "files": [reading.member.name for reading in self.readings],
            "found": [reading.detected for reading in self.readings],
            "rows": self.rows,
            "unparsable": self.unparsable,
            "unparsable_example": next(iter(self.examples), None),
            "columns": columns,
            "key": {"columns": [names[position] for position in key_positions], **check} if check else None,
            "key_recurs": all(self.recurring.get(headers[position]) for position in key_positions),
            "suggested_key": [names[position] for position in suggested],
        }


def _shorten_paths(headers: list[str]) -> list[str]:
    """Shortens a path such as `properties.mag` to `mag`, unless another path has the same last part."""
    ends = [header.removesuffix(".#text").rpartition(".")[2] for header in headers]
    return [end if end and ends.count(end) == 1 else header for header, end in zip(headers, ends, strict=True)]


def _column_names(headers: Iterable[str]) -> list[str]:
    """Returns unique column names that are valid in Athena, and that a history does not exclude by default."""
    names: list[str] = []
    for position, header in enumerate(headers, 1):
        spelled = snake_case(header.replace("%", " percent ").replace("#", " number "))
        stem = re.sub(r"[^a-z0-9]+", "_", spelled).strip("_")[:200] or f"column_{position}"
        if stem in AUDIT_COLUMNS + ADDED_COLUMNS or stem.startswith("meta_"):
            stem = f"source_{stem}"
        if stem[0].isdigit():
            stem = f"column_{stem}"
        name = stem
        count = 1
        while name in names:
            count += 1
            name = f"{stem}_{count}"
        names.append(name)
    return names


def _find_column(key_column: str, headers: list[str], names: list[str]) -> int | None:
    """Returns the position of a key column, which may be given by its header or by its new name."""
    for known, text in (
        (headers, key_column),
        (names, key_column),
        (list(map(snake_case, headers)), snake_case(key_column)),
    ):
        if text and text in known:
            return known.index(text)
    return None
