"""A folder where files arrive, on this disk or on S3."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

from medallion_lake.errors import LakeError
from runtime.files.storage import StorageError, chunks_at

# Hidden files and folders, and the names that programs give a file while they write it.
_NOT_DATA = re.compile(r"(^|/)[._]|\.(tmp|temp|part|partial|crdownload|filepart)$|_\$folder\$$|/$", re.I)


@dataclass(frozen=True, order=True)
class Arrival:
    modified: float
    name: str
    """Its path within the folder."""
    url: str
    size: int
    stamp: str
    """It changes whenever the file is written, even if its size and its time are kept."""


class Landing:
    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")
        self._bucket, _, self._prefix = f"{self.url}/".removeprefix("s3://").partition("/")

    def arrivals(self, pattern: str) -> list[Arrival]:
        """Oldest first. An empty file is taken for one that is still to be written."""
        with self._errors():
            found = [
                Arrival(modified, name, f"{self.url}/{name}", size, stamp)
                for name, size, modified, stamp in self._list()
            ]
        return sorted(
            each for each in found if each.size and not _NOT_DATA.search(each.name) and fnmatchcase(each.name, pattern)
        )

    def chunks(self, arrival: Arrival) -> Iterator[bytes]:
        with self._errors():
            yield from chunks_at(arrival.url)

    def _list(self) -> Iterator[tuple[str, int, float, str]]:
        if self._s3:
            for page in self._s3.get_paginator("list_objects_v2").paginate(Bucket=self._bucket, Prefix=self._prefix):
                for each in page.get("Contents", []):
                    yield (
                        each["Key"].removeprefix(self._prefix),
                        each["Size"],
                        each["LastModified"].timestamp(),
                        each["ETag"],
                    )
            return
        if not Path(self.url).is_dir():
            raise LakeError(f"{self.url} is not a folder. Create it, or mend incoming_files.path.")
        for path in filter(Path.is_file, Path(self.url).rglob("*")):
            facts = path.stat()
            yield path.relative_to(self.url).as_posix(), facts.st_size, facts.st_mtime, str(facts.st_ctime_ns)

    @cached_property
    def _s3(self) -> Any:
        if not self.url.startswith("s3://"):
            return None
        import boto3  # It takes a quarter of a second to import.

        return boto3.client("s3")

    @contextmanager
    def _errors(self) -> Iterator[None]:
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield
        except (OSError, BotoCoreError, ClientError, StorageError) as error:
            raise LakeError(f"{self.url} could not be read: {error}. Check the path and your rights.") from None
