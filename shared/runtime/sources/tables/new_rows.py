"""The rows that a table has gained since one of its versions, by its log."""

import json
from typing import Any
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from medallion_lake.filesystem import literal_pattern
from medallion_lake.tables.columns import column
from medallion_lake.tables.load_log import LoadRecord


class Growing:
    """A table at one version, whatever its own job writes meanwhile."""

    def __init__(self, spark: SparkSession, path: str) -> None:
        self._path, self._record = path, LoadRecord(spark, path)
        assert self._record.table and self._record.last
        self.whole = spark.read.format("delta").option("versionAsOf", self._record.version).load(path)
        identity = self._record.table._jdt.deltaLog().unsafeVolatileSnapshot().metadata().id()
        self.mark: dict[str, Any] = {
            "table": identity,
            "version": self._record.version,
            "loaded_at": self._record.last.loaded_at,
            "print": (self._record.last.position or {}).get("print"),
        }

    def files_since(self, mark: dict[str, Any] | None) -> list[str] | None:
        """None if it has lost rows too, or is another table, or its log no longer tells."""
        if not mark or mark["table"] != self.mark["table"] or mark["version"] > self._record.version:
            return None
        versions, files = range(mark["version"] + 1, self._record.version + 1), []
        if not set(versions) <= set(self._record.log.versions):
            return None
        for version in versions:
            for action in map(json.loads, filter(None, self._record.log.text(version).split("\n"))):
                if action.get("remove", {}).get("dataChange") or action.get("add", {}).get("deletionVector"):
                    return None
                if action.get("add", {}).get("dataChange"):
                    files.append(unquote(action["add"]["path"]))
        return files

    def rows_of(self, files: list[str]) -> DataFrame | None:
        """None if VACUUM has taken one, after compaction joined it with others."""
        reader = self.whole.sparkSession.read.schema(self.whole.schema).option("basePath", self._path)
        try:
            rows = reader.parquet(*(literal_pattern(f"{self._path}/{file}") for file in files))
        except AnalysisException as error:
            if error.getErrorClass() != "PATH_NOT_FOUND":
                raise
            return None
        return rows.select(*map(column, self.whole.columns))
