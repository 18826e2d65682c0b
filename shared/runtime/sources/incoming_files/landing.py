"""Lists and reads the landing folder, in which files arrive. The folder is local or on S3."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from medallion_lake.errors import LakeError
from runtime.files.storage import StorageError, list_s3_objects, read_chunks

# Matches hidden files and folders, and the temporary names that programs give a file while they write it.
_NOT_DATA = re.compile(r"(^|/)[._]|\.(tmp|temp|part|partial|crdownload|filepart)$|_\$folder\$$|/$", re.I)


@dataclass(frozen=True, order=True)
class IncomingFile:
    modified: float
    name: str
    """The file's path within the folder."""
    url: str
    size: int
    stamp: str
    """The ETag or the ctime, which changes whenever the file is written, even if its size and time are preserved."""


class LandingFolder:
    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")
        self._bucket, _, self._prefix = f"{self.url}/".removeprefix("s3://").partition("/")

    def list_files(self, pattern: str) -> list[IncomingFile]:
        """Returns the data files, oldest first. An empty file is skipped, because it is assumed to be incomplete."""
        with self._translating_errors():
            files = [
                IncomingFile(modified, name, f"{self.url}/{name}", size, stamp)
                for name, size, modified, stamp in self._list()
            ]
        return sorted(
            file for file in files if file.size and not _NOT_DATA.search(file.name) and fnmatchcase(file.name, pattern)
        )

    def chunks(self, file: IncomingFile) -> Iterator[bytes]:
        with self._translating_errors():
            yield from read_chunks(file.url)

    def _list(self) -> Iterator[tuple[str, int, float, str]]:
        if self.url.startswith("s3://"):
            for item in list_s3_objects(self._bucket, self._prefix):
                yield item.key.removeprefix(self._prefix), item.size, item.modified, item.etag
            return
        if not Path(self.url).is_dir():
            raise LakeError(f"{self.url} is not a folder. Create it, or fix incoming_files.path.")
        for path in filter(Path.is_file, Path(self.url).rglob("*")):
            stat = path.stat()
            yield path.relative_to(self.url).as_posix(), stat.st_size, stat.st_mtime, str(stat.st_ctime_ns)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, StorageError) as error:
            raise LakeError(f"{self.url} could not be read: {error}. Check the path and your permissions.") from None
