"""Reads and writes small files in the warehouse through Hadoop's file systems, which work wherever Spark does."""

import json
import re
import shutil
from pathlib import Path
from typing import Any, cast
from uuid import uuid4

from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError


def literal_pattern(path: str) -> str:
    """Escapes a path for a reader that would treat its brackets and asterisks as a glob pattern."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


class Folder:
    def __init__(self, spark: SparkSession | None, path: str) -> None:
        """A folder on the local disk can be used without Spark, if its path is absolute."""
        self.path = path.rstrip("/")
        self.local_path: Path | None = None
        self._fs: Any = None
        if spark is None:
            self.local_path = Path(self.path)
            assert self.local_path.is_absolute(), f"{path} cannot be opened without Spark"
            return
        self._jvm = cast(Any, spark.sparkContext._jvm)
        # Look the class up by its full name, because each attribute access would be a call to the JVM.
        self._hadoop_path = getattr(self._jvm, "org.apache.hadoop.fs.Path")
        self._root = self._hadoop_path(self.path)
        self._fs = self._root.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf())
        if self._fs.getUri().getScheme() == "file":
            self.local_path = Path(self._fs.makeQualified(self._root).toUri().getPath())

    @property
    def qualified(self) -> str:
        """The absolute path, with its scheme."""
        return str(self._fs.makeQualified(self._root).toString())

    @property
    def url(self) -> str:
        """The location for code that has no JVM: an absolute local path, or else the URL as it was given."""
        return str(self.local_path or self.path)

    def _child(self, name: str) -> Any:
        return self._hadoop_path(f"{self.path}/{name}")

    def names(self, pattern: str) -> list[str]:
        """Returns the names of the files and folders that match a glob pattern, sorted."""
        if self.local_path:
            return sorted(path.name for path in self.local_path.glob(pattern))
        statuses = self._fs.globStatus(self._hadoop_path(f"{literal_pattern(self.path)}/{pattern}"))
        # Join the paths in the JVM, because fetching each name would cost two calls.
        paths = self._jvm.org.apache.hadoop.fs.FileUtil.stat2Paths(statuses) if statuses else None
        joined = self._jvm.scala.Predef.genericWrapArray(paths).mkString("\0").split("\0") if paths else []
        return sorted(path.rpartition("/")[2] for path in joined)

    def sizes(self, pattern: str) -> dict[str, int]:
        """Returns the size in bytes of each file that matches a glob pattern, by file name."""
        if self.local_path:
            return {path.name: path.stat().st_size for path in self.local_path.glob(pattern)}
        statuses = self._fs.globStatus(self._hadoop_path(f"{literal_pattern(self.path)}/{pattern}"))
        return {status.getPath().getName(): status.getLen() for status in statuses or ()}

    def read(self, name: str) -> str:
        """Returns a file's text. Invalid UTF-8 is replaced, so that a damaged file fails where it is parsed."""
        if self.local_path:
            return (self.local_path / name).read_text("utf-8", errors="replace")
        stream = self._fs.open(self._child(name))
        try:
            return bytes(stream.readAllBytes()).decode(errors="replace")
        finally:
            stream.close()

    def read_json(self, name: str) -> dict[str, Any]:
        """
        Reads a JSON object that cannot be recomputed. Returns {} if the file is missing, and raises if it is damaged.
        """
        content = _parse_json_object(self.read(name)) if self.names(name) else {}
        if content is None:
            raise LakeError(f"{self.path}/{name} is damaged. Put it back from a backup.")
        return content

    def read_cache(self, name: str) -> dict[str, Any]:
        """Reads a JSON object that can be recomputed. Returns {} if the file is missing or damaged."""
        return (_parse_json_object(self.read(name)) or {}) if self.names(name) else {}

    def write(self, name: str, text: str) -> None:
        """Writes a file atomically, so that a reader never sees a part of it."""
        if self.local_path:
            (self.local_path / name).parent.mkdir(parents=True, exist_ok=True)
            temporary = self.local_path / f".{uuid4().hex}.tmp"
            try:
                temporary.write_text(text, "utf-8")
                temporary.replace(self.local_path / name)
            finally:
                temporary.unlink(missing_ok=True)
            return
        # An object store shows an object only once it is complete.
        stream = self._fs.create(self._child(name), True)
        try:
            stream.write(bytearray(text.encode()))
        finally:
            stream.close()

    def delete(self, name: str | None = None) -> None:
        """Deletes a file or subfolder. To delete this folder, omit `name`."""
        if self._fs is None:
            target = Path(self.path, name or "")
            if target.is_dir() and not target.is_symlink():
                shutil.rmtree(target)
            else:
                target.unlink(missing_ok=True)
            return
        # An object store may not resolve the name "." to the folder itself.
        self._fs.delete(self._child(name) if name else self._root, True)


def _parse_json_object(text: str) -> dict[str, Any] | None:
    try:
        value = json.loads(text)
    except ValueError:
        return None
    return value if isinstance(value, dict) else None
