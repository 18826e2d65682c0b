"""
Rows that a table keeps beside itself, in Parquet folders.

An entry of its record names the parts that count, and parts never change, so a kill or a restore leaves them right.
Each is at least twice the size of the next, so a load reads few. Spark reads a folder that has lost a file without a
word, so each part lists its files.
"""

import json
from collections.abc import Callable, Iterable
from uuid import uuid4

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder, literal_pattern
from medallion_lake.session import WRITE_SETTINGS, with_settings

_ROWS_A_FILE = 1_000_000
_FILE_LIST = "_files.json"


class Parts:
    def __init__(self, spark: SparkSession, path: str, names: Iterable[str], advice: str, is_counted: bool) -> None:
        """
        `advice` ends the message about a damaged part: what is not known without it, and what to do.
        A part's name begins with its number of rows, which is exact if `is_counted` and otherwise an upper limit.
        """
        self._spark, self._folder = spark, Folder(spark, path)
        self._advice, self._is_counted = advice, is_counted
        self.names = list(names)

    def on_disk(self) -> list[str]:
        """Returns all parts in the folder, also those that no longer count."""
        return self._folder.names("[0-9]*-*[0-9a-f]")

    def require_whole(self, read_rows: bool = False) -> None:
        """Refuses a part that has lost a file or some of one. With `read_rows`, also a part that Spark cannot read."""
        for name in self.names:
            part = Folder(self._spark, f"{self._folder.path}/{name}")
            sizes, listed = part.sizes("*.parquet"), part.read_cache(_FILE_LIST)
            if not sizes or not all(sizes.values()) or (listed and listed != sizes):
                raise LakeError(f"{part.path} is gone or has lost a file, so {self._advice}")
            # Earlier releases wrote no list, and gave only a large part several files.
            may_lack_files = not listed and _rows_in(name) >= _ROWS_A_FILE and self._is_counted
            if (read_rows or may_lack_files) and not self._has_its_rows(name):
                raise LakeError(f"{part.path} is damaged, so {self._advice}")

    def read(self, schema: T.StructType | str, names: list[str] | None = None) -> DataFrame:
        paths = [literal_pattern(f"{self._folder.path}/{it}") for it in (self.names if names is None else names)]
        return self._spark.read.schema(schema).parquet(*paths)

    def add(self, rows: DataFrame, count: int, reduced: Callable[[DataFrame], DataFrame] = lambda rows: rows) -> None:
        joined = []
        while self.names and (size := _rows_in(self.names[-1])) < 2 * count:
            joined.append(self.names.pop())
            count += size
        self.names.append(f"{count}-{uuid4().hex}")
        rows = reduced(self.read(rows.schema, joined).union(rows) if joined else rows)
        part = Folder(self._spark, f"{self._folder.path}/{self.names[-1]}")
        with with_settings(self._spark, WRITE_SETTINGS):
            rows.coalesce(count // _ROWS_A_FILE + 1).write.parquet(part.path)
        part.write(_FILE_LIST, json.dumps(part.sizes("*.parquet")))

    def keep_only(self, names: set[str]) -> None:
        for name in set(self.on_disk()) - names:
            self._folder.delete(name)

    def _has_its_rows(self, name: str) -> bool:
        try:
            rows = self._spark.read.parquet(literal_pattern(f"{self._folder.path}/{name}"))
            # The text of each row makes Spark read every column.
            count = rows.agg(F.count("*"), F.max(F.length(F.struct("*").cast("string")))).collect()[0][0]
        except (PySparkException, Py4JJavaError) as error:
            if "parquet" not in str(error).lower():
                raise
            return False
        return bool(count == _rows_in(name) or not self._is_counted)


def _rows_in(name: str) -> int:
    return int(name.partition("-")[0])
