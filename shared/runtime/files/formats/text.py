"""A file's text, whatever its encoding and line ends."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager

from medallion_lake.errors import LakeError
from runtime.files.formats.code_pages import detect_code_page
from runtime.files.formats.reader import Part, Reading
from runtime.files.unpack import Member

BLOCK_CHARACTERS = 4 << 20
MAX_LINE_CHARACTERS = 16 << 20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Windows reads the five bytes that cp1252 leaves undefined as control characters, and real files hold them."""
    assert isinstance(error, UnicodeDecodeError)
    return chr(error.object[error.start]), error.start + 1


codecs.register_error("as_windows", _as_windows)


@contextmanager
def open_text(reading: Reading, start: int = 0) -> Iterator[io.TextIOWrapper]:
    """Every kind of line end reads as a line feed."""
    member, encoding = reading.member, encoding_of(reading)
    try:
        with member.open() as stream:
            if start:
                stream.seek(start)
            codec = encoding.removesuffix("-sig") if start else encoding
            yield io.TextIOWrapper(stream, codec, "as_windows" if encoding == "cp1252" else "strict")
    except UnicodeError:
        raise LakeError(
            f"{member.name} is not {encoding.removesuffix('-sig')} text (line {_first_bad_line(member, encoding)}). "
            "Set encoding to the file's own, or fetch it again if it was cut off."
        ) from None


def head_of(reading: Reading) -> str:
    with open_text(reading) as text:
        return text.read(1 << 16)


def blocks(reading: Reading, part: Part | None = None) -> Iterator[str]:
    """Whole lines, a few megabytes at a time, from the part's first to the file's last. Each ends with a line feed."""
    with open_text(reading, part.start if part else 0) as text:
        for _ in range(part.skipped if part else 0):
            text.readline()
        while block := text.read(BLOCK_CHARACTERS):
            begun = len(block) - block.rfind("\n") - 1
            rest = text.readline(MAX_LINE_CHARACTERS + 2 - begun) if begun else ""
            if begun + len(rest.removesuffix("\n")) > MAX_LINE_CHARACTERS:
                raise too_long(reading, "line")
            yield block + rest + ("" if (rest or block).endswith("\n") else "\n")


def too_long(reading: Reading, what: str) -> LakeError:
    return LakeError(
        f"{reading.member.name} has a {what} of more than {MAX_LINE_CHARACTERS:,} characters, which is the limit. "
        "Check that it is the right file, and that format is right for it."
    )


def encoding_of(reading: Reading) -> str:
    if "encoding" not in reading.found:
        reading.found["encoding"] = _detect_encoding(reading)
    return str(reading.found["encoding"])


def _detect_encoding(reading: Reading) -> str:
    """
    A byte-order mark decides. So does valid UTF-8, which other encodings all but never produce by chance: a publisher
    who moves to it would otherwise turn every accent into false history.
    """
    member, configured = reading.member, reading.settings["encoding"]
    try:
        "".encode(configured or "utf-8")
    except (LookupError, UnicodeError):
        raise LakeError(f'"{configured}" is not an encoding. Set encoding to a name such as cp1252.') from None
    configured = configured and codecs.lookup(configured).name
    with member.open() as stream:
        head = stream.read(4096)
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    if head.count(0) * 4 > len(head) or (head.count(0) * 20 > len(head) and b"\n\x00" in head + b"\x00"):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # These spell everything in ASCII, which is valid UTF-8 too.
    if configured and configured.startswith(("iso2022", "utf-7")):
        return configured
    line = None if member.is_utf8 else _first_bad_line(member, "utf-8")
    if line is None:
        return "utf-8"
    return configured or detect_code_page(reading, line)


def _first_bad_line(member: Member, encoding: str) -> int | None:
    decoder, good = codecs.getincrementaldecoder(encoding)(), 0
    try:
        with member.open() as stream:
            while block := stream.read(1 << 20):
                decoder.decode(block)
                good += len(block)
            decoder.decode(b"", final=True)
    except UnicodeError as error:
        # Lines are counted only now, so that a sound file does not pay for it.
        lines = error.object[: error.start].count(b"\n") if isinstance(error, UnicodeDecodeError) else 0
        with member.open() as stream:
            return 1 + lines + sum(stream.read(1 << 20).count(b"\n") for _ in range(good >> 20))
    return None
