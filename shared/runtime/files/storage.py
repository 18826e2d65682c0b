"""
Reads, writes and lists files on a local disk or on S3.

This module uses boto3, because an executor's Python cannot reach the JVM's Hadoop file system. `pyarrow.fs` does not
fit either: it cannot pin a read to one version of an object, and it completes an upload whose source has failed.
"""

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
_FIRST_RANGE_BYTES = 1 << 17
_MAX_RANGE_BYTES = 8 << 20
# An upload has at most 10,000 parts.
_UPLOAD_PART_BYTES = 16 << 20
_COPY_THREADS = 4

_client_lock = Lock()

Result = TypeVar("Result")


class StorageError(Exception):
    """An S3 request failed. It is not a LakeError, because a stream treats a LakeError as a problem in the file."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True, eq=False)
class StoredFile:
    url: str
    """A local path or an s3:// URL."""
    size: int
    etag: str = ""
    """The S3 ETag, if known. Reads require this ETag, so a read fails if the object is replaced partway through."""

    def open(self) -> io.BufferedReader:
        return io.BufferedReader(_S3RangeReader(self) if _is_s3(self.url) else io.FileIO(self.url), 1 << 16)


class HashedFile(NamedTuple):
    file: StoredFile
    sha256: str


class S3Object(NamedTuple):
    key: str
    size: int
    modified: float
    """The time of the last write, in seconds since the epoch."""
    etag: str


def list_s3_objects(bucket: str, prefix: str) -> list[S3Object]:
    with _s3_client() as client:
        pages = client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
        return [
            S3Object(item["Key"], item["Size"], item["LastModified"].timestamp(), item["ETag"])
            for page in pages
            for item in page.get("Contents", [])
        ]


def stat_file(url: str) -> StoredFile:
    if not _is_s3(url):
        return StoredFile(url, Path(url).stat().st_size)
    with _s3_client() as client:
        metadata = client.head_object(**_bucket_and_key(url))
    return StoredFile(url, metadata["ContentLength"], metadata["ETag"])


def read_chunks(url: str) -> Iterator[bytes]:
    with stat_file(url).open() as stream:
        yield from stream_chunks(stream)


def stream_chunks(stream: IO[bytes]) -> Iterator[bytes]:
    while chunk := stream.read(_CHUNK_BYTES):
        yield chunk


def write_file(url: str, chunks: Iterable[bytes]) -> StoredFile:
    """Writes a file atomically: a reader sees either the whole file or no file."""
    if _is_s3(url):
        from boto3.s3.transfer import TransferConfig

        source = _ChunkReader(iter(chunks))
        config = TransferConfig(multipart_chunksize=_UPLOAD_PART_BYTES)
        config.max_in_memory_upload_chunks = 3
        with _s3_client() as client:
            client.upload_fileobj(io.BufferedReader(source), **_bucket_and_key(url), Config=config)
        return StoredFile(url, source.size)
    temporary = Path(url).with_name(f".{uuid4().hex}.tmp")
    temporary.parent.mkdir(parents=True, exist_ok=True)
    try:
        with temporary.open("wb") as file:
            file.writelines(chunks)
        temporary.replace(url)
    finally:
        temporary.unlink(missing_ok=True)
    return stat_file(url)


def write_and_hash(url: str, chunks: Iterable[bytes]) -> HashedFile:
    """Writes a file, and computes its SHA-256 hash in the same pass."""
    digest = hashlib.sha256()

    def hash_chunks() -> Iterator[bytes]:
        for chunk in chunks:
            digest.update(chunk)
            yield chunk

    return HashedFile(write_file(url, hash_chunks()), digest.hexdigest())


def map_in_threads(copy: Callable[..., Result], files: Sequence[Any], *more_arguments: Iterable[Any]) -> list[Result]:
    """Works like `map`, in a thread pool. After an error, the copies that have not started are cancelled."""
    if len(files) < 2:
        return list(map(copy, files, *more_arguments))
    with ThreadPoolExecutor(_COPY_THREADS) as pool:
        return list(pool.map(copy, files, *more_arguments))


@contextmanager
def _s3_client() -> Iterator[Any]:
    """Yields the shared S3 client, and converts boto3's errors to StorageError."""
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        with _client_lock:
            client = _cached_client(
                frozenset((name, value) for name, value in os.environ.items() if name.startswith("AWS_"))
            )
        yield client
    except (BotoCoreError, ClientError) as error:
        code = error.response["Error"]["Code"] if type(error) is ClientError else ""
        raise StorageError(str(error), code) from None


@lru_cache(maxsize=1)
def _cached_client(_environment: object) -> Any:
    """The argument is only a cache key, so that a change to an AWS_* environment variable creates a new client."""
    from runtime.aws.clients import create_client  # Imported here because boto3 takes a quarter of a second.

    return create_client("s3")


def _is_s3(url: str) -> bool:
    return url.startswith("s3://")


def _bucket_and_key(url: str) -> dict[str, str]:
    bucket, _, key = url.removeprefix("s3://").partition("/")
    return {"Bucket": bucket, "Key": key}


class _ChunkReader(io.RawIOBase):
    """Adapts an iterator of chunks to the file object that boto3's managed upload reads."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._buffered = memoryview(b"")
        self.size = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        buffered = self._buffered or memoryview(next(self._chunks, b"")).cast("B")
        size = min(len(buffer), len(buffered))
        buffer[:size] = buffered[:size]
        self._buffered = buffered[size:]
        self.size += size
        return size


class _S3RangeReader(io.RawIOBase):
    """A seekable S3 object. It is fetched in byte ranges, which grow for as long as the reads are sequential."""

    def __init__(self, file: StoredFile) -> None:
        self._file = file
        self._position = 0
        self._start = 0
        self._buffered = b""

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
        position = self._position
        end = self._start + len(self._buffered)
        if position >= self._file.size:
            return 0
        if not self._start <= position < end:
            if position == 0:
                self._buffered = _read_first_range(self._file)
            else:
                length = max(len(buffer), _FIRST_RANGE_BYTES, len(self._buffered) * 8 if position == end else 0)
                self._buffered = _read_range(self._file, position, min(length, _MAX_RANGE_BYTES))
            self._start = position
        data = memoryview(self._buffered)[position - self._start :][: len(buffer)]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


@lru_cache(maxsize=16)
def _read_first_range(file: StoredFile) -> bytes:
    """Returns the first range. It is cached because detecting compression, format and encoding reopens the file."""
    return _read_range(file, 0, _FIRST_RANGE_BYTES)


# boto3 retries a failed request, but not a failure while reading the response body.
@retry(retry=retry_if_exception_type(StorageError), stop=stop_after_attempt(3), reraise=True)
def _read_range(file: StoredFile, start: int, length: int) -> bytes:
    options = {"Range": f"bytes={start}-{start + length - 1}"}
    if file.etag:
        options["IfMatch"] = file.etag
    with _s3_client() as client:
        return bytes(client.get_object(**_bucket_and_key(file.url), **options)["Body"].read())
