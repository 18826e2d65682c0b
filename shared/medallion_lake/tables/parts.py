"""
Stores a growing collection beside a table as a short list of immutable parts.

An entry of the load log names the parts that are in effect. A part never changes, so the parts that an entry names are
still correct after a killed load or a restore. A new part absorbs the small parts before it, so a load reads few parts.
"""

import json
from collections.abc import Callable, Iterable
from typing import Any
from uuid import uuid4

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder, literal_pattern
from medallion_lake.session import WRITE_SETTINGS, with_settings
from medallion_lake.tables.columns import column

_ROWS_PER_FILE = 1_000_000
_MIN_ROWS_TO_SORT = 100_000
# Smaller pages compress much worse.
_ROWS_PER_SORTED_PAGE = 1000
_FILE_LIST = "_files.json"


def size_in_name(name: str) -> int:
    """Returns the size of a part that is named `<size>-<id>`."""
    return int(name.partition("-")[0])


def split_for_merge(
    names: list[str], new_size: int, size_of: Callable[[str], int] = size_in_name
) -> tuple[list[str], list[str]]:
    """
    Returns the parts to keep, and the parts to merge into a new part of `new_size` items. All lists are oldest first.
    After the merge, each part is at least twice the size of the next.
    """
    split = len(names)
    while split > 0 and size_of(names[split - 1]) < 2 * new_size:
        split -= 1
        new_size += size_of(names[split])
    return names[:split], names[split:]


class ParquetParts:
    """
    Rows, with one Parquet folder for each part. Spark reads a folder that has lost a file without any error, so each
    part holds a list of its files.
    """

    def __init__(
        self, spark: SparkSession, folder: Folder, names: Iterable[str], advice: str, *, has_exact_counts: bool
    ) -> None:
        """
        `advice` ends the error about a damaged part. It says what is unknown without the part, and what to do.
        A part's name begins with its number of rows, which is only an upper limit unless `has_exact_counts` is set.
        """
        self._spark = spark
        self._folder = folder
        self._advice = advice
        self._has_exact_counts = has_exact_counts
        self.names = list(names)

    def list_stored(self) -> list[str]:
        """Returns the names of all parts in the folder, including the parts that are not in effect."""
        return self._folder.names("[0-9]*-*[0-9a-f]")

    def require_intact(self, *, read_rows: bool = False) -> None:
        """Raises if a file of a part is missing or truncated. With `read_rows`, Spark also reads every part."""
        for name in self.names:
            part = Folder(self._spark, f"{self._folder.path}/{name}")
            sizes = part.sizes("*.parquet")
            listed_sizes = part.read_cache(_FILE_LIST)
            if not sizes or not all(sizes.values()) or (listed_sizes and listed_sizes != sizes):
                raise LakeError(f"{part.path} is gone or has lost a file, so {self._advice}")
            # Earlier releases wrote no file list, and split only a large part into several files.
            may_lack_files = not listed_sizes and size_in_name(name) >= _ROWS_PER_FILE and self._has_exact_counts
            if (read_rows or may_lack_files) and not self._has_all_rows(name):
                raise LakeError(f"{part.path} is damaged, so {self._advice}")

    def read(self, schema: T.StructType | str, names: list[str] | None = None) -> DataFrame:
        names = self.names if names is None else names
        paths = [literal_pattern(f"{self._folder.path}/{name}") for name in names]
        return self._spark.read.schema(schema).parquet(*paths)

    def add(
        self,
        rows: DataFrame,
        count: int,
        compact: Callable[[DataFrame], DataFrame] = lambda rows: rows,
        sort_by: str | None = None,
    ) -> None:
        """
        Writes `count` rows as a new part, and updates `names`. `compact` may drop redundant rows from that part. A
        large part is sorted by the column `sort_by`, so that a filter on that column skips most of its pages.
        """
        kept, merged = split_for_merge(self.names, count)
        count += sum(map(size_in_name, merged))
        name = f"{count}-{uuid4().hex}"
        self.names = [*kept, name]
        if merged:
            rows = self.read(rows.schema, merged).union(rows)
        part = Folder(self._spark, f"{self._folder.path}/{name}")
        files = count // _ROWS_PER_FILE + 1
        writer = compact(rows).coalesce(files).write
        if sort_by and count >= _MIN_ROWS_TO_SORT:
            in_order = compact(rows).repartitionByRange(files, column(sort_by)).sortWithinPartitions(column(sort_by))
            writer = in_order.write.option("parquet.page.row.count.limit", _ROWS_PER_SORTED_PAGE)
        with with_settings(self._spark, WRITE_SETTINGS):
            writer.parquet(part.path)
        part.write(_FILE_LIST, json.dumps(part.sizes("*.parquet")))

    def keep_only(self, names: set[str]) -> None:
        for name in set(self.list_stored()) - names:
            self._folder.delete(name)

    def _has_all_rows(self, name: str) -> bool:
        try:
            rows = self._spark.read.parquet(literal_pattern(f"{self._folder.path}/{name}"))
            # Casting each row to a string makes Spark read every column.
            count = rows.agg(F.count("*"), F.max(F.length(F.struct("*").cast("string")))).collect()[0][0]
        except (PySparkException, Py4JJavaError) as error:
            if "parquet" not in str(error).lower():
                raise
            return False
        return bool(count == size_in_name(name) or not self._has_exact_counts)


class JsonParts:
    """A dictionary, with one JSON file for each part. For a key in several parts, the newest value wins."""

    def __init__(self, folder: Folder, names: list[str], advice: str) -> None:
        """Reads the parts, and raises if a part is missing or damaged. `advice` ends the error about a missing part."""
        if names and (missing := set(names) - set(folder.names("*.json"))):
            raise LakeError(f"{folder.path}/{min(missing)} is gone, so {advice}")
        self._folder = folder
        self._contents = {name: folder.read_json(name) for name in names}

    @property
    def names(self) -> list[str]:
        return list(self._contents)

    def read(self) -> dict[str, Any]:
        return {key: value for part in self._contents.values() for key, value in part.items()}

    def add(self, items: dict[str, Any]) -> None:
        """Writes the items as a new part, if there are any, and updates `names`."""
        if not items:
            return
        _, merged = split_for_merge(self.names, len(items), lambda name: len(self._contents[name]))
        for name in reversed(merged):
            items = self._contents.pop(name) | items
        name = f"{uuid4().hex}.json"
        self._folder.write(name, json.dumps(items))
        self._contents[name] = items
