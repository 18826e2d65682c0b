"""Checks whether columns uniquely identify a row, and suggests a key. DuckDB spills to disk for a large file."""

import glob
import re
from itertools import combinations, islice
from math import prod
from pathlib import Path
from typing import Any

import duckdb

_MAX_TRIES = 40


class KeyChecker:
    """Runs key checks on the distinct rows in a folder of Parquet files, whose columns are named c0, c1 and so on."""

    def __init__(self, folder: Path) -> None:
        self._db = duckdb.connect(str(folder / "rows.db"), config={"memory_limit": "1GB"})
        self._db.execute("SET enable_progress_bar = false")
        files = [glob.escape(str(file)) for file in folder.glob("*.parquet")]
        self._db.read_parquet(files, union_by_name=True).create_view("cells")
        self._db.execute("CREATE TABLE hashed AS SELECT DISTINCT hash(COLUMNS(*)) FROM cells")
        self._count: int = self._fetch_one("SELECT count(*) FROM hashed")[0]

    def check(self, key: list[int]) -> dict[str, Any]:
        """Counts the keys with conflicting rows. Exact duplicates do not conflict, because a history collapses them."""
        groups = f"SELECT hash({_column_list(key)}) AS key FROM hashed GROUP BY ALL HAVING count(*) > 1"
        conflicting, first = self._fetch_one(f"SELECT count(*), min(key) FROM ({groups})")
        rehashed = ", ".join(f"hash(c{position})" for position in key)
        example = (
            self._fetch_one(f"SELECT {_column_list(key)} FROM cells WHERE hash({rehashed}) = {first}")
            if conflicting
            else ()
        )
        return {"conflicting": conflicting, "example": list(example)}

    def suggest(self, eligible: list[int], names: list[str]) -> list[int]:
        """
        Returns the smallest unique set of columns, preferring names that look like keys, and then leftmost columns.
        """
        distinct = self._fetch_one("SELECT count(DISTINCT COLUMNS(*)) FROM hashed")
        counts = dict(zip((int(description[0][1:]) for description in self._db.description), distinct, strict=True))
        ranked = sorted(eligible, key=lambda position: not re.search(r"(id|key|code|number|no|sku)$", names[position]))
        if self._count <= 1:
            return []
        for size in (1, 2, 3):
            keys = combinations(ranked if size == 1 else ranked[:12], size)
            for key in islice((key for key in keys if prod(counts[index] for index in key) >= self._count), _MAX_TRIES):
                query = f"SELECT count(DISTINCT hash({_column_list(list(key))})) FROM hashed"
                if self._fetch_one(query)[0] == self._count:
                    return sorted(key)
        return []

    def _fetch_one(self, sql: str) -> tuple[Any, ...]:
        return self._db.execute(sql).fetchone() or ()


def _column_list(positions: list[int]) -> str:
    return ", ".join(f"c{position}" for position in positions)
