"""One file's bytes: decompressed, within the source's limit, and refused if they are no data."""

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
SAVE_AS_XLSX = "is a kind of workbook that cannot be read. Save it as xlsx or as CSV UTF-8, and load that file."

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    rb"BZh\d(1AY|\x17rE)": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}
_REFUSED = {
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "is packed with 7z, rar or zstd. Unpack it, and load the files.",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|\{\\rtf": "is a document or a picture, not data. Check source_url.",
}
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, lzma.LZMAError, zlib.error, EOFError, OSError)
_PROLOGUE = rb"\s*(<\?.*?\?>\s*|<!--.*?-->\s*)*"
_WEB_PAGE = re.compile(
    _PROLOGUE
    + rb"<(!doctype\s+)?(html|error)[\s>]|\s*<(head|body|title|meta|script|div|center|h1|p|pre|br|table)[\s>/]",
    re.I | re.S,
)


class NotTheData(LakeError):
    """A source's file is an error page, or is damaged."""

    def __init__(self, message: str, file: str) -> None:
        super().__init__(message)
        self.file = file


@dataclass
class Allowance:
    """How much a source may unpack to. A compressed file does not say beforehand, so it is charged as it is read."""

    most: int
    sizes: dict[str, int] = field(default_factory=dict)
    spent: int = 0

    def charge(self, name: str, size: int) -> None:
        self.spent += max(size - self.sizes.get(name, 0), 0)
        self.sizes[name] = max(size, self.sizes.get(name, 0))
        if self.spent > self.most:
            raise LakeError(
                f"With {name}, the source unpacks to over {self.most / 1e6:,.0f} MB, the limit for its packed size. "
                "If it is the right file, set max_unpacked_gb."
            )


class _Charged(io.RawIOBase):
    def __init__(self, file: Any, charge: Callable[[int], None]) -> None:
        self._file, self._charge = file, charge

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        try:
            size = int(self._file.readinto(buffer))
        except OSError as error:
            # bz2 has no error of its own.
            raise zlib.error(error) from None
        self._charge(self._file.tell())
        return size


@contextmanager
def decompressed(open_packed: Opener, file: str, label: str, allowance: Allowance) -> Iterator[io.BufferedReader]:
    with archive_errors(file, label), open_packed() as packed:
        stream: io.BufferedReader = io.BufferedReader(cast(io.RawIOBase, packed), 1 << 16)
        for signature, decompressor in _DECOMPRESSORS.items():
            if re.match(signature, stream.peek(10)):
                stream = io.BufferedReader(_Charged(decompressor(stream), partial(allowance.charge, label)), 1 << 16)
                break
        yield stream


def is_compressed(stream: io.BufferedReader) -> bool:
    """Of what `decompressed` gives."""
    return isinstance(stream.raw, _Charged)


def require_data(head: bytes, file: str, label: str, may_be_xml: bool) -> None:
    for signature, message in _REFUSED.items():
        if re.match(signature, head):
            raise LakeError(f"{label} {message}")
    # Without its zeros and its mark, UTF-16 looks like ASCII.
    head = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
    if head.lstrip().startswith(b"<") and re.search(rb"office:(excel|spreadsheet)", head):
        raise LakeError(f"{label} {SAVE_AS_XLSX}")
    if _WEB_PAGE.match(head) or (not may_be_xml and re.match(rb"\s*<[!?]", head)):
        raise NotTheData(
            f"{label} is a web page{' or XML' * (not may_be_xml)}, not data. "
            "Check source_url, and whether the site wants another user_agent.",
            file,
        )


@contextmanager
def archive_errors(file: str, name: str, *also: type[Exception]) -> Iterator[None]:
    kinds: tuple[type[Exception], ...] = (*_DAMAGE, *also)
    try:
        yield
    except kinds as error:
        # A damaged zip's offsets lead before its start. Other errors of the system are not the file's.
        if isinstance(error, OSError) and error.errno != errno.EINVAL:
            raise
        raise NotTheData(f"{name} is damaged or cut off ({error}). Fetch it again.", file) from None
    except NotImplementedError as error:
        raise LakeError(f"{name} cannot be unpacked ({error}). Unpack it, and load the files.") from None
