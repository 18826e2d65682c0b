"""Whether columns identify a row. DuckDB answers, and spills to disk for a large file."""

import glob
import re
from itertools import combinations, islice
from math import prod
from pathlib import Path
from typing import Any

import duckdb

_MAX_TRIES = 40


class Rows:
    """The distinct rows of a folder of Parquet files, whose columns are c0, c1 and so on."""

    def __init__(self, folder: Path) -> None:
        self._db = duckdb.connect(str(folder / "rows.db"), config={"memory_limit": "1GB"})
        self._db.execute("SET enable_progress_bar = false")
        files = [glob.escape(str(file)) for file in folder.glob("*.parquet")]
        self._db.read_parquet(files, union_by_name=True).create_view("cells")
        self._db.execute("CREATE TABLE hashed AS SELECT DISTINCT hash(COLUMNS(*)) FROM cells")
        self._count: int = self._row("SELECT count(*) FROM hashed")[0]

    def check(self, key: list[int]) -> dict[str, Any]:
        """Rows that are equal throughout collapse in a history, so they are no conflict."""
        groups = f"SELECT hash({_list(key)}) AS key FROM hashed GROUP BY ALL HAVING count(*) > 1"
        conflicting, first = self._row(f"SELECT count(*), min(key) FROM ({groups})")
        rehashed = ", ".join(f"hash(c{place})" for place in key)
        example = self._row(f"SELECT {_list(key)} FROM cells WHERE hash({rehashed}) = {first}") if conflicting else ()
        return {"conflicting": conflicting, "example": list(example)}

    def suggest(self, eligible: list[int], names: list[str]) -> list[int]:
        """The fewest columns that are unique, preferring those named like keys, and then those on the left."""
        distinct = self._row("SELECT count(DISTINCT COLUMNS(*)) FROM hashed")
        counts = dict(zip((int(each[0][1:]) for each in self._db.description), distinct, strict=True))
        ranked = sorted(eligible, key=lambda place: not re.search(r"(id|key|code|number|no|sku)$", names[place]))
        for size in (1, 2, 3) if self._count > 1 else ():
            keys = combinations(ranked if size == 1 else ranked[:12], size)
            for key in islice((key for key in keys if prod(counts[each] for each in key) >= self._count), _MAX_TRIES):
                if self._row(f"SELECT count(DISTINCT hash({_list(list(key))})) FROM hashed")[0] == self._count:
                    return sorted(key)
        return []

    def _row(self, sql: str) -> tuple[Any, ...]:
        return self._db.execute(sql).fetchone() or ()


def _list(places: list[int]) -> str:
    return ", ".join(f"c{place}" for place in places)
