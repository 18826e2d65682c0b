"""Single files in the warehouse. They go through Spark's own file systems, so they work wherever its tables do."""

import json
import re
from pathlib import Path
from typing import Any, cast
from uuid import uuid4

from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError


def literal_pattern(path: str) -> str:
    """The path for a reader that would take its brackets and stars for a glob."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


class Folder:
    def __init__(self, spark: SparkSession, path: str) -> None:
        self.path = path.rstrip("/")
        self._jvm = cast(Any, spark.sparkContext._jvm)
        # In one step, where each dot would be a call to the JVM.
        self._hadoop_path = getattr(self._jvm, "org.apache.hadoop.fs.Path")
        self._root = self._hadoop_path(self.path)
        self._fs = self._root.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf())
        self.local_path: Path | None = None
        if self._fs.getUri().getScheme() == "file":
            self.local_path = Path(self._fs.makeQualified(self._root).toUri().getPath())

    @property
    def qualified(self) -> str:
        """The path with its scheme, and from the root."""
        return str(self._fs.makeQualified(self._root).toString())

    @property
    def url(self) -> str:
        """For code that has no JVM: a path from the root, or the address as it was given."""
        return str(self.local_path or self.path)

    def _child(self, name: str) -> Any:
        return self._hadoop_path(f"{self.path}/{name}")

    def names(self, pattern: str) -> list[str]:
        """The names that match a glob, sorted."""
        if self.local_path:
            return sorted(path.name for path in self.local_path.glob(pattern))
        found = self._fs.globStatus(self._hadoop_path(f"{literal_pattern(self.path)}/{pattern}"))
        # Joined in the JVM, where each name would otherwise cost two calls to it.
        paths = self._jvm.org.apache.hadoop.fs.FileUtil.stat2Paths(found) if found else None
        joined = self._jvm.scala.Predef.genericWrapArray(paths).mkString("\0").split("\0") if paths else []
        return sorted(path.rpartition("/")[2] for path in joined)

    def sizes(self, pattern: str) -> dict[str, int]:
        """Returns the size in bytes of each file that matches a glob, by its name."""
        if self.local_path:
            return {path.name: path.stat().st_size for path in self.local_path.glob(pattern)}
        found = self._fs.globStatus(self._hadoop_path(f"{literal_pattern(self.path)}/{pattern}"))
        return {status.getPath().getName(): status.getLen() for status in found or ()}

    def read(self, name: str) -> str:
        """Bytes that are not UTF-8 are replaced, so that a damaged file fails where its text is parsed."""
        if self.local_path:
            return (self.local_path / name).read_text("utf-8", errors="replace")
        stream = self._fs.open(self._child(name))
        try:
            return bytes(stream.readAllBytes()).decode(errors="replace")
        finally:
            stream.close()

    def read_json(self, name: str) -> dict[str, Any]:
        """Returns a JSON object that cannot be made again. It is empty if there is no file, and refused if damaged."""
        found = _json_object(self.read(name)) if self.names(name) else {}
        if found is None:
            raise LakeError(f"{self.path}/{name} is damaged. Put it back from a backup.")
        return found

    def read_cache(self, name: str) -> dict[str, Any]:
        """Returns a JSON object that only saves work. It is empty if the file is missing or damaged."""
        return (_json_object(self.read(name)) or {}) if self.names(name) else {}

    def write(self, name: str, text: str) -> None:
        """A reader finds the whole file or none."""
        if self.local_path:
            (self.local_path / name).parent.mkdir(parents=True, exist_ok=True)
            draft = self.local_path / f".{uuid4().hex}.tmp"
            try:
                draft.write_text(text, "utf-8")
                draft.replace(self.local_path / name)
            finally:
                draft.unlink(missing_ok=True)
            return
        # An object store shows an object only once it is complete.
        stream = self._fs.create(self._child(name), True)
        try:
            stream.write(bytearray(text.encode()))
        finally:
            stream.close()

    def delete(self, name: str | None = None) -> None:
        """Without a name, the folder itself. An object store need not know that "." means that."""
        self._fs.delete(self._child(name) if name else self._root, True)


def _json_object(text: str) -> dict[str, Any] | None:
    try:
        found = json.loads(text)
    except ValueError:
        return None
    return found if isinstance(found, dict) else None
