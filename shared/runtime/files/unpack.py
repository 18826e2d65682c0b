"""
Lists the files in a source, including the files inside archives and the sheets of workbooks.

Nothing is extracted under a member's name, so a name in an archive never becomes a path on disk.
"""

import io
import re
import shutil
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from itertools import islice
from tempfile import TemporaryFile
from typing import IO, NoReturn, cast

from medallion_lake.errors import LakeError
from runtime.files.decompress import (
    COMPRESSED_ENDING,
    SAVE_AS_XLSX,
    Opener,
    UnpackLimit,
    archive_errors,
    is_compressed,
    open_decompressed,
    require_data,
)
from runtime.files.storage import StoredFile
from runtime.files.workbook.sheets import Sheet, list_sheets
from runtime.spec import ReadingSpec

MAX_MEMBERS = 10_000
_MAX_DEPTH = 3
_ALWAYS_ALLOWED_BYTES = 256 << 20
_USUAL_COMPRESSION = 4

_CONTAINER = re.compile(rb"(?P<zip>PK\x03\x04|PK\x05\x06)|(?P<xls>\xd0\xcf\x11\xe0)|(?P<tar>.{257}ustar[\x00 ])", re.S)
_OTHER_DOCUMENTS = {"[Content_Types].xml", "META-INF/manifest.xml", "Index/Document.iwa"}
_NEVER_XML = re.compile(r"\.([ct]sv|jsonl?|ndjson|zip|tar|tgz|xlsx?|parquet|avro)$", re.I)
_JUNK_FILES = re.compile(r"^__MACOSX/|(^|/)(\.[^/]*|thumbs\.db|desktop\.ini|_SUCCESS|~\$[^/]*)$|\.csv\.metadata$", re.I)


@dataclass(frozen=True)
class Member:
    """One readable file of a source: a plain file, a file in an archive, or a sheet of a workbook."""

    name: str
    """The path within the archive or folder. For a sheet or a nested archive, it starts with the parent's name."""
    archived: bool
    open: Opener
    sheet: Sheet | None = None
    size: int = 0
    """The approximate unpacked size in bytes."""
    files: tuple[StoredFile, ...] = ()
    """The stored files that hold these bytes uncompressed, if any. Only Parquet converted from Avro has several."""
    compressed: tuple[UnpackLimit, str] | None = None
    """For a compressed file outside an archive, the limit that its bytes count against, and its name in that limit."""
    is_utf8: bool = False
    """Whether the file is already known to be valid UTF-8."""
    header_names: tuple[str, ...] = ()
    """The column names of a file without a header, when only some of the table's files have a header."""

    def with_files(self, *files: StoredFile) -> "Member":
        """Returns a copy of this member that reads its bytes from the given files."""
        return replace(self, open=files[0].open, files=files, compressed=None)


def list_members(files: dict[str, StoredFile], limits: ReadingSpec) -> list[Member]:
    max_bytes = limits["max_unpacked_bytes"]
    ratio = limits["max_unpacked_ratio"]
    names = list(files)
    packed = sum(file.size for file in files.values())
    if ratio:
        max_bytes = min(max_bytes, max(packed * ratio, _ALWAYS_ALLOWED_BYTES))
    unpack_limit = UnpackLimit(max_bytes)
    members: list[Member] = []
    for name in (name for name in names if len(names) == 1 or not _JUNK_FILES.search(name)):
        file = _PackedFile(name, name, name, files[name].open, files[name].size, unpack_limit, limits, files[name])
        found = list(islice(file.members(fail_early=len(names) == 1 or name.lower().endswith(".zip")), MAX_MEMBERS + 1))
        if len(found) > MAX_MEMBERS:
            _raise_too_many_files(name)
        members += found
    if len(members) == 1:
        # Opening the file reports an error page that was served instead of an archive. Otherwise, the error would only
        # say that the expected files are missing.
        with members[0].open():
            pass
    return members


def select_members(
    members: list[Member], patterns: list[str], only_table: bool, optional: bool = False
) -> list[Member]:
    """Returns the members that match a table's patterns. Unless `optional` is set, every pattern must have a match."""
    listing = ", ".join(member.name for member in members[:20]) or "no files"
    if len(members) == 1 and only_table and not (patterns and members[0].archived):
        return members
    if not patterns:
        keys = "sheet or file_table_mapping" if any(member.sheet for member in members) else "file_table_mapping"
        raise LakeError(f"The source holds {listing}. Choose which to read with {keys}.")
    chosen: dict[int, Member] = {}
    for pattern in patterns:
        # A match of the whole path is preferred. Otherwise, the archive may have gained or lost a top-level folder.
        found = [member for member in members if _matches(member.name, pattern)]
        found = found or [member for member in members if _matches(member.name.partition("/")[2], pattern)]
        found = found or [member for member in members if _matches(member.name, pattern.partition("/")[2])]
        # A pattern that matches a workbook selects all of its sheets.
        found = found or [
            member for member in members if member.sheet and _matches(member.name.rpartition("/")[0], pattern)
        ]
        if not found and not optional:
            raise LakeError(f'No file matches "{pattern}" of file_table_mapping. The source holds {listing}.')
        chosen |= {id(member): member for member in found}
    return list(chosen.values())


def _matches(name: str, pattern: str) -> bool:
    name = name.lower()
    pattern = COMPRESSED_ENDING.sub("", pattern.lower())
    return name == pattern or (name.count("/") == pattern.count("/") and fnmatchcase(name, pattern))


@dataclass(frozen=True)
class _PackedFile:
    """A file that may be compressed or may be an archive."""

    name: str
    label: str
    """The file's name in messages."""
    file: str
    """The name of the top-level source file that contains this file."""
    open_packed: Opener
    size: int
    unpack_limit: UnpackLimit
    settings: ReadingSpec
    stored: StoredFile | None
    """None if the file is inside an archive."""
    depth: int = 0

    def members(self, fail_early: bool = False) -> Iterator[Member]:
        """
        Yields the members that this file contains, or the file itself if it is not an archive.

        Unless `fail_early` is set, an error is deferred until the member is read, because no table may need it.
        """
        name = COMPRESSED_ENDING.sub("", self.name)
        try:
            with self._open_decompressed() as stream:
                container = _CONTAINER.match(stream.peek(512))
                seekable = self._open_seekable(stream) if container else None
                member = self._member(name, stream)
            if not (container and seekable):
                yield member
                return
            with archive_errors(self.file, self.label, ValueError):
                yield from self._contents(str(container.lastgroup), seekable)
        except LakeError as error:
            if fail_early:
                raise
            yield Member(name, self.depth > 0, partial(_fail, error))

    def _member(self, name: str, stream: io.BufferedReader) -> Member:
        is_dense = is_compressed(stream) or stream.peek(4).startswith((b"PAR1", b"Obj\x01"))
        member = Member(name, self.depth > 0, self._open, size=self.size * (_USUAL_COMPRESSION if is_dense else 1))
        if self.stored and is_compressed(stream):
            return replace(member, compressed=(self.unpack_limit, self.label))
        return replace(member, files=(self.stored,)) if self.stored else member

    def _contents(self, kind: str, seekable: IO[bytes]) -> Iterator[Member]:
        if self.depth > _MAX_DEPTH:
            raise LakeError(
                f"{self.label} has archives nested more than {_MAX_DEPTH} deep. Unpack it, and load the files."
            )
        if kind == "zip":
            entries = self._zip_entries(seekable)
        elif kind == "tar":
            entries = self._tar_entries(seekable)
        else:
            entries = []
        for name, size, _ in entries:
            self.unpack_limit.charge(f"{name} in {self.label}", size)
        names = {name for name, _, _ in entries}
        if kind == "xls" or "xl/workbook.xml" in names:
            for sheet in list_sheets(seekable, kind == "xls", self.label, self.settings["sheet"]):
                yield Member(f"{self.name}/{sheet.name}", self.depth > 0, sheet.open_as_csv, sheet)
            return
        if names & _OTHER_DOCUMENTS:
            raise LakeError(f"{self.label} {SAVE_AS_XLSX}")
        for name, size, opener in (entry for entry in entries if not _JUNK_FILES.search(entry[0])):
            inner = replace(self, label=f"{name} in {self.label}", open_packed=opener, size=size, stored=None)
            yield from replace(
                inner, name=f"{self.name}/{name}" if self.depth else name, depth=self.depth + 1
            ).members()

    def _zip_entries(self, seekable: IO[bytes]) -> list[tuple[str, int, Opener]]:
        # Opening a zip loads its whole directory, so first check the directory's entry count and size in the
        # end-of-central-directory record.
        end = zipfile._EndRecData(seekable)  # type: ignore[attr-defined]
        if end and (end[4] > MAX_MEMBERS or end[5] > MAX_MEMBERS * 1024):
            _raise_too_many_files(self.label)
        archive = zipfile.ZipFile(seekable)
        files = [entry for entry in archive.infolist() if not _normalize_path(entry.filename).endswith("/")]
        if any(entry.flag_bits & 1 for entry in files):
            raise LakeError(f"{self.label} is protected by a password. Unpack it, and load the files.")
        return [(_normalize_path(entry.filename), entry.file_size, partial(archive.open, entry)) for entry in files]

    def _tar_entries(self, seekable: IO[bytes]) -> list[tuple[str, int, Opener]]:
        """Returns the regular files of a tar archive. Links and devices are skipped."""
        archive = tarfile.TarFile(fileobj=seekable)
        entries = list(islice(archive, MAX_MEMBERS + 1))
        if len(entries) > MAX_MEMBERS:
            _raise_too_many_files(self.label)
        # tarfile treats a missing or damaged header as the end of the archive.
        seekable.seek(archive.offset)
        if seekable.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("the end-of-archive marker is missing")
        return [
            (_normalize_path(entry.name), entry.size, cast(Opener, partial(archive.extractfile, entry)))
            for entry in entries
            if entry.isreg()
        ]

    def _open_seekable(self, stream: io.BufferedReader) -> IO[bytes]:
        """Returns a seekable stream of the file, which stays open for as long as its members are in use."""
        if self.stored and not is_compressed(stream):
            return self.stored.open()
        copy = TemporaryFile()  # noqa: SIM115
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        return copy

    def _open_decompressed(self) -> AbstractContextManager[io.BufferedReader]:
        return open_decompressed(self.open_packed, self.file, self.label, self.unpack_limit)

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        file_format = self.settings["format"]
        name = COMPRESSED_ENDING.sub("", self.name)
        may_be_xml = file_format == "xml" or not (file_format or self.settings["delimiter"] or _NEVER_XML.search(name))
        with self._open_decompressed() as stream:
            require_data(stream.peek(512)[:4096], self.file, self.label, may_be_xml)
            yield stream


def _normalize_path(name: str) -> str:
    return name.replace("\\", "/").removeprefix("./")


def _raise_too_many_files(label: str) -> NoReturn:
    raise LakeError(f"{label} holds over {MAX_MEMBERS:,} files, which is the limit. Put fewer files in each archive.")


def _fail(error: LakeError) -> NoReturn:
    raise error
