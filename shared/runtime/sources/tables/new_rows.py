"""Uses the Delta log to find the rows that were appended to a table since a given version."""

import json
from typing import Any
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from medallion_lake.filesystem import literal_pattern
from medallion_lake.tables.columns import column
from medallion_lake.tables.load_log import LoadLog


class AppendOnlyTable:
    """A table pinned at its current version, so that concurrent writes by the table's own job are not seen."""

    def __init__(self, spark: SparkSession, path: str) -> None:
        self._path = path
        self._load_log = LoadLog(spark, path)
        assert self._load_log.table and self._load_log.last
        self.all_rows = spark.read.format("delta").option("versionAsOf", self._load_log.version).load(path)
        table_id = self._load_log.table._jdt.deltaLog().unsafeVolatileSnapshot().metadata().id()
        self.checkpoint: dict[str, Any] = {
            "table": table_id,
            "version": self._load_log.version,
            "loaded_at": self._load_log.last.loaded_at,
            "print": (self._load_log.last.position or {}).get("print"),
        }

    def files_added_since(self, checkpoint: dict[str, Any] | None) -> list[str] | None:
        """
        Returns the data files that were added after `checkpoint`.

        Returns None if they do not describe the difference: rows were also removed, the table was replaced, or the
        Delta log no longer has all the versions.
        """
        if (
            not checkpoint
            or checkpoint["table"] != self.checkpoint["table"]
            or checkpoint["version"] > self._load_log.version
        ):
            return None
        versions = range(checkpoint["version"] + 1, self._load_log.version + 1)
        files = []
        if not set(versions) <= set(self._load_log.delta_log.versions):
            return None
        for version in versions:
            for action in map(json.loads, filter(None, self._load_log.delta_log.read_commit_text(version).split("\n"))):
                if action.get("remove", {}).get("dataChange") or action.get("add", {}).get("deletionVector"):
                    return None
                if action.get("add", {}).get("dataChange"):
                    files.append(unquote(action["add"]["path"]))
        return files

    def read_files(self, files: list[str]) -> DataFrame | None:
        """Returns the files' rows, or None if VACUUM has deleted one of the files after a compaction."""
        reader = self.all_rows.sparkSession.read.schema(self.all_rows.schema).option("basePath", self._path)
        try:
            rows = reader.parquet(*(literal_pattern(f"{self._path}/{file}") for file in files))
        except AnalysisException as error:
            if error.getErrorClass() != "PATH_NOT_FOUND":
                raise
            return None
        return rows.select(*map(column, self.all_rows.columns))
