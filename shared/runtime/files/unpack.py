"""The files inside a source. Nothing is unpacked under a member's name, so no name ever becomes a path."""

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
    Allowance,
    Opener,
    archive_errors,
    decompressed,
    is_compressed,
    require_data,
)
from runtime.files.storage import StoredFile
from runtime.files.workbook.sheets import Sheet, sheets_of
from runtime.spec import ReadingSpec

MAX_MEMBERS = 10_000
_MAX_DEPTH = 3
_ALWAYS_ALLOWED_BYTES = 256 << 20
_USUAL_COMPRESSION = 4

_CONTAINER = re.compile(rb"(?P<zip>PK\x03\x04|PK\x05\x06)|(?P<xls>\xd0\xcf\x11\xe0)|(?P<tar>.{257}ustar[\x00 ])", re.S)
_OTHER_DOCUMENTS = {"[Content_Types].xml", "META-INF/manifest.xml", "Index/Document.iwa"}
_NEVER_XML = re.compile(r"\.([ct]sv|jsonl?|ndjson|zip|tar|tgz|xlsx?|parquet|avro)$", re.I)
_LITTER = re.compile(r"^__MACOSX/|(^|/)(\.[^/]*|thumbs\.db|desktop\.ini|_SUCCESS|~\$[^/]*)$|\.csv\.metadata$", re.I)


@dataclass(frozen=True)
class Member:
    name: str
    """Its path within its archive or folder. That of a sheet, or within an inner archive, begins with that file's."""
    archived: bool
    open: Opener
    sheet: Sheet | None = None
    size: int = 0
    """Roughly, once unpacked."""
    files: tuple[StoredFile, ...] = ()
    """Those that hold its bytes as they are, if any. Only Parquet that was made from Avro has several."""
    compressed: tuple[Allowance, str] | None = None
    """For a compressed file in no archive: what reading it is charged to, and under which name."""
    is_utf8: bool = False
    """It is already known to be."""
    titles: tuple[str, ...] = ()
    """The header that it lacks, where the files of one table differ in that."""

    def held_in(self, *files: StoredFile) -> "Member":
        return replace(self, open=files[0].open, files=files, compressed=None)


def list_members(files: dict[str, StoredFile], limits: ReadingSpec) -> list[Member]:
    most, ratio, names = limits["max_unpacked_bytes"], limits["max_unpacked_ratio"], list(files)
    packed = sum(file.size for file in files.values())
    allowance = Allowance(min(most, max(packed * ratio, _ALWAYS_ALLOWED_BYTES)) if ratio else most)
    members: list[Member] = []
    for name in (name for name in names if len(names) == 1 or not _LITTER.search(name)):
        file = _Packed(name, name, name, files[name].open, files[name].size, allowance, limits, files[name])
        found = list(islice(file.members(may_fail=len(names) == 1 or name.lower().endswith(".zip")), MAX_MEMBERS + 1))
        members += found if len(found) <= MAX_MEMBERS else _too_many(name)
    if len(members) == 1:
        # An error page in place of an archive is named as such, and not as a lack of files.
        with members[0].open():
            pass
    return members


def choose(members: list[Member], patterns: list[str], only_table: bool, optional: bool = False) -> list[Member]:
    """The members that feed a table. Unless it is optional, each pattern must match at least one."""
    listing = ", ".join(member.name for member in members[:20]) or "no files"
    if len(members) == 1 and only_table and not (patterns and members[0].archived):
        return members
    if not patterns:
        keys = "sheet or file_table_mapping" if any(member.sheet for member in members) else "file_table_mapping"
        raise LakeError(f"The source holds {listing}. Say which to read in {keys}.")
    chosen: dict[int, Member] = {}
    for pattern in patterns:
        # A whole path wins. Failing that, the archive may have gained or lost a top folder.
        found = [member for member in members if _matches(member.name, pattern)]
        found = found or [member for member in members if _matches(member.name.partition("/")[2], pattern)]
        found = found or [member for member in members if _matches(member.name, pattern.partition("/")[2])]
        # A workbook stands for its sheets.
        found = found or [it for it in members if it.sheet and _matches(it.name.rpartition("/")[0], pattern)]
        if not found and not optional:
            raise LakeError(f'No file matches "{pattern}" of file_table_mapping. The source holds {listing}.')
        chosen |= {id(member): member for member in found}
    return list(chosen.values())


def _matches(name: str, pattern: str) -> bool:
    name, pattern = name.lower(), COMPRESSED_ENDING.sub("", pattern.lower())
    return name == pattern or (name.count("/") == pattern.count("/") and fnmatchcase(name, pattern))


@dataclass(frozen=True)
class _Packed:
    name: str
    label: str
    """For messages."""
    file: str
    """The source's own file that holds it."""
    open_packed: Opener
    size: int
    allowance: Allowance
    settings: ReadingSpec
    stored: StoredFile | None
    """Unless it is in an archive."""
    depth: int = 0

    def members(self, may_fail: bool = False) -> Iterator[Member]:
        """Unless it `may_fail`, what cannot be unpacked fails only once it is read: it may not be wanted."""
        name = COMPRESSED_ENDING.sub("", self.name)
        try:
            with self._decompressed() as stream:
                found = _CONTAINER.match(stream.peek(512))
                whole, member = self._seekable(stream) if found else None, self._member(name, stream)
            if not (found and whole):
                yield member
                return
            with archive_errors(self.file, self.label, ValueError):
                yield from self._contents(str(found.lastgroup), whole)
        except LakeError as error:
            if may_fail:
                raise
            yield Member(name, self.depth > 0, partial(_fail, error))

    def _member(self, name: str, stream: io.BufferedReader) -> Member:
        is_dense = is_compressed(stream) or stream.peek(4).startswith((b"PAR1", b"Obj\x01"))
        member = Member(name, self.depth > 0, self._open, size=self.size * (_USUAL_COMPRESSION if is_dense else 1))
        if self.stored and is_compressed(stream):
            return replace(member, compressed=(self.allowance, self.label))
        return replace(member, files=(self.stored,)) if self.stored else member

    def _contents(self, kind: str, whole: IO[bytes]) -> Iterator[Member]:
        if self.depth > _MAX_DEPTH:
            raise LakeError(f"{self.label} is packed over {_MAX_DEPTH} deep. Unpack it, and load the files.")
        entries = [] if kind == "xls" else self._zipped(whole) if kind == "zip" else self._tarred(whole)
        for name, size, _ in entries:
            self.allowance.charge(f"{name} in {self.label}", size)
        names = {name for name, _, _ in entries}
        if kind == "xls" or "xl/workbook.xml" in names:
            for sheet in sheets_of(whole, kind == "xls", self.label, self.settings["sheet"]):
                yield Member(f"{self.name}/{sheet.name}", self.depth > 0, sheet.open_as_csv, sheet)
            return
        if names & _OTHER_DOCUMENTS:
            raise LakeError(f"{self.label} {SAVE_AS_XLSX}")
        for name, size, opener in (entry for entry in entries if not _LITTER.search(entry[0])):
            inner = replace(self, label=f"{name} in {self.label}", open_packed=opener, size=size, stored=None)
            yield from replace(
                inner, name=f"{self.name}/{name}" if self.depth else name, depth=self.depth + 1
            ).members()

    def _zipped(self, whole: IO[bytes]) -> list[tuple[str, int, Opener]]:
        # Opening a zip loads its whole directory, so its count and size are first read from the record at its end.
        end = zipfile._EndRecData(whole)  # type: ignore[attr-defined]
        if end and (end[4] > MAX_MEMBERS or end[5] > MAX_MEMBERS * 1024):
            _too_many(self.label)
        archive = zipfile.ZipFile(whole)
        files = [entry for entry in archive.infolist() if not _tidy(entry.filename).endswith("/")]
        if any(entry.flag_bits & 1 for entry in files):
            raise LakeError(f"{self.label} is protected by a password. Unpack it, and load the files.")
        return [(_tidy(entry.filename), entry.file_size, partial(archive.open, entry)) for entry in files]

    def _tarred(self, whole: IO[bytes]) -> list[tuple[str, int, Opener]]:
        """Links and devices are no files."""
        archive = tarfile.TarFile(fileobj=whole)
        entries = list(islice(archive, MAX_MEMBERS + 1))
        if len(entries) > MAX_MEMBERS:
            _too_many(self.label)
        # tarfile takes a header that is missing or damaged for the archive's end.
        whole.seek(archive.offset)
        if whole.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("it lacks its end mark")
        return [
            (_tidy(it.name), it.size, cast(Opener, partial(archive.extractfile, it))) for it in entries if it.isreg()
        ]

    def _seekable(self, stream: io.BufferedReader) -> IO[bytes]:
        """It stays open for as long as its members are in use."""
        if self.stored and not is_compressed(stream):
            return self.stored.open()
        copy = TemporaryFile()  # noqa: SIM115
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        return copy

    def _decompressed(self) -> AbstractContextManager[io.BufferedReader]:
        return decompressed(self.open_packed, self.file, self.label, self.allowance)

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        given, name = self.settings["format"], COMPRESSED_ENDING.sub("", self.name)
        may_be_xml = given == "xml" or not (given or self.settings["delimiter"] or _NEVER_XML.search(name))
        with self._decompressed() as stream:
            require_data(stream.peek(512)[:4096], self.file, self.label, may_be_xml)
            yield stream


def _tidy(name: str) -> str:
    return name.replace("\\", "/").removeprefix("./")


def _too_many(label: str) -> NoReturn:
    raise LakeError(f"{label} holds over {MAX_MEMBERS:,} files, which is the limit. Pack fewer.")


def _fail(error: LakeError) -> NoReturn:
    raise error
