"""The files that would feed one table: their columns' names and types, and a key."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from local.profile.column import ColumnProfile
from local.profile.keys import Rows
from medallion_lake.history.schema import AUDIT_COLUMNS
from runtime.files.cells.types import as_text
from runtime.files.formats.reader import Batch, Reading
from runtime.files.headers import ADDED_COLUMNS, listing, snake_case


@dataclass
class TableProfile:
    nulls: list[str]
    folder: Path
    """Holds the rows as text, for the questions about keys."""
    columns: dict[str, ColumnProfile] = field(default_factory=dict)
    readings: list[Reading] = field(default_factory=list)
    rows: int = 0
    unparsable: int = 0
    examples: list[str] = field(default_factory=list)
    """One for each file that has rows which cannot be parsed."""
    parts: int = 0
    keyed_columns: int | None = None
    """The number of columns in the newest snapshot with rows. Once it is set, no more rows are kept for the keys."""
    # An archive's, by the newest titles.
    values: dict[str, set[str]] = field(default_factory=dict)
    """Some of those in the last snapshot that had the title."""
    aliases: dict[str, str] = field(default_factory=dict)
    votes: dict[tuple[str, str], float] = field(default_factory=dict)
    lacking: set[str] = field(default_factory=set)
    recurring: dict[str, bool] = field(default_factory=dict)

    def take(self, reading: Reading, batches: Iterable[Batch]) -> None:
        before = self.unparsable
        for batch in batches:
            parsed = batch.origin["problem"].is_null()
            cells = batch.cells.filter(parsed) if batch.cells.num_columns else batch.cells
            self.rows += len(cells)
            if len(cells) < len(batch.origin) and self.unparsable == before:
                (first,) = batch.origin.filter(batch.origin["problem"].is_valid()).slice(0, 1).to_pylist()
                self.examples.append(f"{reading.member.name} line {first['line']} {first['problem']}")
            self.unparsable += len(batch.origin) - len(cells)
            texts = {}
            for title in cells.column_names:
                new = ColumnProfile(title, self.nulls, reading.settings["null_values"])
                column = self.columns.setdefault(title, new)
                for part, is_exact in batch.by_notation(title):
                    column.take(part.filter(parsed.combine_chunks()), is_exact, batch.sparse)
                texts[f"c{list(self.columns).index(title)}"] = as_text(cells[title].combine_chunks())
            if texts and self.keyed_columns is None:
                pq.write_table(pa.table(texts), self.folder / f"{self.parts}.parquet")
                self.parts += 1
        self.readings.append(reading)

    def findings(self, key: list[str], decimal_mark: str | None) -> dict[str, Any]:
        titles, found_first = list(self.columns), self.readings[0].found
        names = _names(_path_ends(titles) if found_first["format"] in ("json", "jsonl", "xml") else titles)
        numbers = [column.number_evidence() for column in self.columns.values()]
        columns = [
            {"title": title, "name": name, **column.decision(name, numbers, decimal_mark)}
            for (title, column), name in zip(self.columns.items(), names, strict=True)
        ]
        for column in columns:
            column["position"] = found_first.get("positions", {}).get(column["title"])
            if aliases := [old for old, new in self.aliases.items() if new == column["title"]]:
                column["aliases"] = aliases
                column["notes"].append(f"was {listing(aliases)}")
            if column["title"] in self.lacking:
                column["optional"] = True
                column["notes"].append("not in every snapshot")
            if column["name"] == f"source_{snake_case(column['title'])}":
                column["notes"].insert(0, "renamed, since bronze or a history uses that name itself")
        rows = Rows(self.folder)
        places = [
            _place(self.aliases.get(wanted, wanted), titles[: self.keyed_columns], names[: self.keyed_columns])
            for wanted in key
        ]
        found = [place for place in places if place is not None]
        check = rows.check(found) if key and len(found) == len(key) else None
        eligible = [
            place
            for place, column in enumerate(columns[: self.keyed_columns])
            if not re.match("decimal|double|float", column["type"])
        ]
        suggested = [] if check and not check["conflicting"] else rows.suggest(eligible, names)
        return {
            "files": [reading.member.name for reading in self.readings],
            "found": [reading.found for reading in self.readings],
            "rows": self.rows,
            "unparsable": self.unparsable,
            "unparsable_example": next(iter(self.examples), None),
            "columns": columns,
            "key": check and {"columns": [names[place] for place in found], **check},
            "key_recurs": all(self.recurring.get(titles[place]) for place in found),
            "suggested_key": [names[place] for place in suggested],
        }


def _path_ends(titles: list[str]) -> list[str]:
    """`mag` for `properties.mag`, where no other title ends so."""
    ends = [title.removesuffix(".#text").rpartition(".")[2] for title in titles]
    return [end if end and ends.count(end) == 1 else title for title, end in zip(titles, ends, strict=True)]


def _names(titles: Iterable[str]) -> list[str]:
    """Names that Athena takes, and that a history keeps by default."""
    names: list[str] = []
    for position, title in enumerate(titles, 1):
        spelled = snake_case(title.replace("%", " percent ").replace("#", " number "))
        stem = re.sub(r"[^a-z0-9]+", "_", spelled).strip("_")[:200] or f"column_{position}"
        if stem in AUDIT_COLUMNS + ADDED_COLUMNS or stem.startswith("meta_"):
            stem = f"source_{stem}"
        name = stem = f"column_{stem}" if stem[0].isdigit() else stem
        count = 1
        while name in names:
            count += 1
            name = f"{stem}_{count}"
        names.append(name)
    return names


def _place(wanted: str, titles: list[str], names: list[str]) -> int | None:
    """A key may be given by its header or by its new name."""
    for known, text in ((titles, wanted), (names, wanted), (list(map(snake_case, titles)), snake_case(wanted))):
        if text and text in known:
            return known.index(text)
    return None
