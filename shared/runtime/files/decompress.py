"""Decompresses one file within the source's size limit, and rejects content that is not data."""

import bz2
import errno
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any, cast

from medallion_lake.errors import LakeError

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

COMPRESSED_ENDING = re.compile(r"\.(gz|bz2|xz)$", re.I)
SAVE_AS_XLSX = "is a workbook in an unsupported format. Save it as xlsx or as CSV UTF-8, and load that file."

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    rb"BZh\d(1AY|\x17rE)": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}
_UNSUPPORTED_SIGNATURES = {
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "is packed with 7z, rar or zstd. Unpack it, and load the files.",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|\{\\rtf": "is a document or an image, not data. Check source_url.",
}
_CORRUPTION_ERRORS = (zipfile.BadZipFile, tarfile.TarError, lzma.LZMAError, zlib.error, EOFError, OSError)
_PROLOGUE = rb"\s*(<\?.*?\?>\s*|<!--.*?-->\s*)*"
_WEB_PAGE = re.compile(
    _PROLOGUE
    + rb"<(!doctype\s+)?(html|error)[\s>]|\s*<(head|body|title|meta|script|div|center|h1|p|pre|br|table)[\s>/]",
    re.I | re.S,
)


class InvalidFileError(LakeError):
    """A source file is an error page, or is damaged."""

    def __init__(self, message: str, file: str) -> None:
        super().__init__(message)
        self.file = file


@dataclass
class UnpackLimit:
    """
    Limits how many bytes a source may unpack to.

    A compressed file does not declare its unpacked size, so its bytes are counted as they are read.
    """

    max_bytes: int
    sizes: dict[str, int] = field(default_factory=dict)
    total_bytes: int = 0

    def charge(self, name: str, size: int) -> None:
        """Records that a file has unpacked to `size` bytes so far. Reading a file again does not count twice."""
        self.total_bytes += max(size - self.sizes.get(name, 0), 0)
        self.sizes[name] = max(size, self.sizes.get(name, 0))
        if self.total_bytes > self.max_bytes:
            raise LakeError(
                f"With {name}, the source unpacks to over {self.max_bytes / 1e6:,.0f} MB, the limit for its "
                "packed size. If it is the right file, set max_unpacked_gb."
            )


class _CountingReader(io.RawIOBase):
    def __init__(self, file: Any, charge: Callable[[int], None]) -> None:
        self._file = file
        self._charge = charge

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        try:
            size = int(self._file.readinto(buffer))
        except OSError as error:
            # bz2 reports damaged data as a plain OSError.
            raise zlib.error(error) from None
        self._charge(self._file.tell())
        return size


@contextmanager
def open_decompressed(
    open_packed: Opener, file: str, label: str, unpack_limit: UnpackLimit
) -> Iterator[io.BufferedReader]:
    with archive_errors(file, label), open_packed() as packed:
        stream: io.BufferedReader = io.BufferedReader(cast(io.RawIOBase, packed), 1 << 16)
        for signature, decompressor in _DECOMPRESSORS.items():
            if re.match(signature, stream.peek(10)):
                stream = io.BufferedReader(
                    _CountingReader(decompressor(stream), partial(unpack_limit.charge, label)), 1 << 16
                )
                break
        yield stream


def is_compressed(stream: io.BufferedReader) -> bool:
    """Returns whether a stream from `open_decompressed` is decompressing its file."""
    return isinstance(stream.raw, _CountingReader)


def require_data(head: bytes, file: str, label: str, may_be_xml: bool) -> None:
    for signature, message in _UNSUPPORTED_SIGNATURES.items():
        if re.match(signature, head):
            raise LakeError(f"{label} {message}")
    # Without its zero bytes and its byte-order mark, UTF-16 looks like ASCII.
    head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
    if head.lstrip().startswith(b"<") and re.search(rb"office:(excel|spreadsheet)", head):
        raise LakeError(f"{label} {SAVE_AS_XLSX}")
    if _WEB_PAGE.match(head) or (not may_be_xml and re.match(rb"\s*<[!?]", head)):
        content = "a web page" if may_be_xml else "a web page or XML"
        raise InvalidFileError(
            f"{label} is {content}, not data. Check source_url, and whether the site requires a different user_agent.",
            file,
        )


@contextmanager
def archive_errors(file: str, name: str, *other_errors: type[Exception]) -> Iterator[None]:
    """Converts the errors that a damaged or unsupported archive raises into LakeErrors."""
    error_types: tuple[type[Exception], ...] = (*_CORRUPTION_ERRORS, *other_errors)
    try:
        yield
    except error_types as error:
        # A damaged zip can have offsets before the start of the file, which causes EINVAL. Other system errors are not
        # caused by the file.
        if isinstance(error, OSError) and error.errno != errno.EINVAL:
            raise
        raise InvalidFileError(f"{name} is damaged or cut off ({error}). Fetch it again.", file) from None
    except NotImplementedError as error:
        raise LakeError(f"{name} cannot be unpacked ({error}). Unpack it, and load the files.") from None
