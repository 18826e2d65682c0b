"""Lists the files at a source's URL or path, and reads their bytes."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn
from urllib.parse import unquote, urlsplit

from medallion_lake.errors import LakeError, Unavailable
from runtime.files.storage import StorageError, list_s3_objects, read_chunks


def is_http_url(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def is_folder(url: str) -> bool:
    return url.endswith("/") if url.startswith("s3://") else "://" not in url and bool(url) and Path(url).is_dir()


def list_source_files(url: str) -> dict[str, str]:
    """Returns a mapping from each file's name to its URL or path."""
    if is_http_url(url):
        name = re.sub(r"[^\w.() +-]", "_", unquote(urlsplit(url).path.rpartition("/")[2])).strip("._")[-200:]
        return {name or "download": url}
    with _read_errors(url):
        files = _list_s3(url) if url.startswith("s3://") else _list_local(Path(url))
    if not files:
        error_type = Unavailable if url.startswith("s3://") else LakeError
        raise error_type(f"{url} holds no files. Check the path.")
    return dict(sorted(files.items(), key=lambda item: item[0].split("/")))


def source_chunks(url: str) -> Iterator[bytes]:
    """Yields the bytes of a source file that is on a local disk or on S3."""
    with _read_errors(url):
        yield from read_chunks(url)


def _list_local(source: Path) -> dict[str, str]:
    def fail(error: OSError) -> NoReturn:
        raise error

    if not source.is_dir():
        source.stat()
        return {source.name: str(source)}
    files = []
    for folder, subfolders, names in os.walk(source, onerror=fail, followlinks=True):
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        files += [Path(folder, name) for name in names if not name.startswith(".")]
    return {file.relative_to(source).as_posix(): str(file) for file in files}


def _list_s3(url: str) -> dict[str, str]:
    """Lists every object under a URL that ends in a slash. Any other URL names a single object."""
    bucket, _, key = url.removeprefix("s3://").partition("/")
    keys = [key]
    if key.endswith("/") or not key:
        keys = [item.key for item in list_s3_objects(bucket, key)]
    files = {}
    for object_key in keys:
        name = object_key[key.rfind("/") + 1 :]
        if not name.endswith("_$folder$") and not {"..", ""} & set(name.split("/")):
            files[name] = f"s3://{bucket}/{object_key}"
    return files


@contextmanager
def _read_errors(url: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LakeError(f"{url} could not be read: {error.strerror or error}. Check the path.") from None
    except StorageError as error:
        # If the role may not list the bucket, S3 answers 403 instead of 404 for an object that has not arrived yet.
        error_type = Unavailable if error.code in ("403", "404") else LakeError
        raise error_type(
            f"{url} could not be read: {error}. Check the URL and your AWS credentials.",
            is_absent=error.code == "404",
        ) from None
