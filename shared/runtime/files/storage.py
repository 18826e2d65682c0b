"""A file's bytes, on a disk or on S3. It needs no JVM, which an executor's Python cannot reach."""

import errno
import hashlib
import io
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import IO, Any, NamedTuple, TypeVar
from uuid import uuid4

from tenacity import retry, retry_if_exception_type, stop_after_attempt

_CHUNK_BYTES = 1 << 20
_FIRST_RANGE_BYTES, _LONGEST_RANGE_BYTES = 1 << 17, 8 << 20
# An upload has at most 10,000 parts.
_UPLOAD_PART_BYTES = 16 << 20
_COPIES_AT_ONCE = 4

_making_a_client = Lock()

Result = TypeVar("Result")


class StorageError(Exception):
    """S3 failed. It is no LakeError, which a stream would take for a fault of the file."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True, eq=False)
class StoredFile:
    url: str
    """A path, or an s3:// address."""
    size: int
    tag: str = ""
    """S3's, so that an object which is replaced while it is read fails."""

    def open(self) -> io.BufferedReader:
        return io.BufferedReader(_Ranges(self) if _on_s3(self.url) else io.FileIO(self.url), 1 << 16)


class Copy(NamedTuple):
    file: StoredFile
    sha256: str


def file_at(url: str) -> StoredFile:
    if not _on_s3(url):
        return StoredFile(url, Path(url).stat().st_size)
    with s3() as client:
        facts = client.head_object(**_address(url))
    return StoredFile(url, facts["ContentLength"], facts["ETag"])


def chunks_at(url: str) -> Iterator[bytes]:
    with file_at(url).open() as stream:
        yield from chunks_of(stream)


def chunks_of(stream: IO[bytes]) -> Iterator[bytes]:
    while chunk := stream.read(_CHUNK_BYTES):
        yield chunk


def store(url: str, chunks: Iterable[bytes]) -> StoredFile:
    """A reader finds the whole file or none."""
    if _on_s3(url):
        from boto3.s3.transfer import TransferConfig

        config, source = TransferConfig(multipart_chunksize=_UPLOAD_PART_BYTES), _Joined(iter(chunks))
        config.max_in_memory_upload_chunks = 3
        with s3() as client:
            client.upload_fileobj(io.BufferedReader(source), **_address(url), Config=config)
        return StoredFile(url, source.size)
    draft = Path(url).with_name(f".{uuid4().hex}.tmp")
    draft.parent.mkdir(parents=True, exist_ok=True)
    try:
        with draft.open("wb") as file:
            file.writelines(chunks)
        draft.replace(url)
    finally:
        draft.unlink(missing_ok=True)
    return file_at(url)


def copy_to(url: str, chunks: Iterable[bytes]) -> Copy:
    digest = hashlib.sha256()

    def hashed() -> Iterator[bytes]:
        for chunk in chunks:
            digest.update(chunk)
            yield chunk

    return Copy(store(url, hashed()), digest.hexdigest())


def in_threads(copy: Callable[..., Result], files: Sequence[Any], *more: Iterable[Any]) -> list[Result]:
    """As `map`. After an error, the files that have not begun never do."""
    if len(files) < 2:
        return list(map(copy, files, *more))
    with ThreadPoolExecutor(_COPIES_AT_ONCE) as pool:
        return list(pool.map(copy, files, *more))


@contextmanager
def s3() -> Iterator[Any]:
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        with _making_a_client:
            client = _client(frozenset(each for each in os.environ.items() if each[0].startswith("AWS_")))
        yield client
    except (BotoCoreError, ClientError) as error:
        raise StorageError(str(error), error.response["Error"]["Code"] if type(error) is ClientError else "") from None


@lru_cache(maxsize=1)
def _client(_environment: object) -> Any:
    import boto3  # It takes a quarter of a second to import.

    return boto3.client("s3")


def _on_s3(url: str) -> bool:
    return url.startswith("s3://")


def _address(url: str) -> dict[str, str]:
    bucket, _, key = url.removeprefix("s3://").partition("/")
    return {"Bucket": bucket, "Key": key}


class _Joined(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._held, self.size = filter(None, chunks), memoryview(b""), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        held = self._held or memoryview(next(self._chunks, b"")).cast("B")
        size = min(len(buffer), len(held))
        buffer[:size], self._held, self.size = held[:size], held[size:], self.size + size
        return size


class _Ranges(io.RawIOBase):
    """An object on S3, fetched in ranges that grow while it is read in order."""

    def __init__(self, file: StoredFile) -> None:
        self._file, self._position = file, 0
        self._start, self._held = 0, b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self._file.size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._position = position
        return position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        at, end = self._position, self._start + len(self._held)
        if at >= self._file.size:
            return 0
        if not self._start <= at < end:
            wanted = max(len(buffer), _FIRST_RANGE_BYTES, len(self._held) * 8 if at == end else 0)
            self._held = _range(self._file, at, min(wanted, _LONGEST_RANGE_BYTES)) if at else _head(self._file)
            self._start = at
        piece = memoryview(self._held)[at - self._start :][: len(buffer)]
        buffer[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)


@lru_cache(maxsize=16)
def _head(file: StoredFile) -> bytes:
    """Detecting a file's packing, format and encoding opens it many times."""
    return _range(file, 0, _FIRST_RANGE_BYTES)


# boto3 tries a request again, but not the reading of its reply.
@retry(retry=retry_if_exception_type(StorageError), stop=stop_after_attempt(3), reraise=True)
def _range(file: StoredFile, start: int, length: int) -> bytes:
    wanted = {"Range": f"bytes={start}-{start + length - 1}"} | ({"IfMatch": file.tag} if file.tag else {})
    with s3() as client:
        return bytes(client.get_object(**_address(file.url), **wanted)["Body"].read())
