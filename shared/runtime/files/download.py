"""The files that a source's address stands for, and their bytes."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn
from urllib.parse import unquote, urlsplit

from medallion_lake.errors import LakeError, Unavailable
from runtime.files.storage import StorageError, chunks_at, s3


def is_web(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def is_folder(url: str) -> bool:
    return url.endswith("/") if url.startswith("s3://") else "://" not in url and bool(url) and Path(url).is_dir()


def files_at(url: str) -> dict[str, str]:
    """Each file's name, and its own address."""
    if is_web(url):
        name = re.sub(r"[^\w.() +-]", "_", unquote(urlsplit(url).path.rpartition("/")[2])).strip("._")[-200:]
        return {name or "download": url}
    with _errors(url):
        found = _on_s3(url) if url.startswith("s3://") else _on_disk(Path(url))
    if not found:
        raise (Unavailable if url.startswith("s3://") else LakeError)(f"{url} holds no files. Check the path.")
    return dict(sorted(found.items(), key=lambda each: each[0].split("/")))


def source_chunks(url: str) -> Iterator[bytes]:
    """Of a file on a disk or on S3."""
    with _errors(url):
        yield from chunks_at(url)


def _on_disk(source: Path) -> dict[str, str]:
    def fail(error: OSError) -> NoReturn:
        raise error

    if not source.is_dir():
        source.stat()
        return {source.name: str(source)}
    files = []
    for folder, inner, names in os.walk(source, onerror=fail, followlinks=True):
        inner[:] = [name for name in inner if not name.startswith(".")]
        files += [Path(folder, name) for name in names if not name.startswith(".")]
    return {file.relative_to(source).as_posix(): str(file) for file in files}


def _on_s3(url: str) -> dict[str, str]:
    """One object, or every object under an address that ends in a slash."""
    bucket, _, key = url.removeprefix("s3://").partition("/")
    keys = [key]
    if key.endswith("/") or not key:
        with s3() as client:
            pages = client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=key)
            keys = [item["Key"] for page in pages for item in page.get("Contents", [])]
    return {
        name: f"s3://{bucket}/{each}"
        for each in keys
        if not (name := each[key.rfind("/") + 1 :]).endswith("_$folder$") and not {"..", ""} & set(name.split("/"))
    }


@contextmanager
def _errors(url: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LakeError(f"{url} could not be read: {error.strerror or error}. Check the path.") from None
    except StorageError as error:
        # To a role that may not list the bucket, an object that has yet to arrive is forbidden.
        kind = Unavailable if error.code in ("403", "404") else LakeError
        raise kind(
            f"{url} could not be read: {error}. Check the address and your AWS credentials.",
            is_absent=error.code == "404",
        ) from None
