"""Reads a file as text, whatever its encoding and line endings."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager

from medallion_lake.errors import LakeError
from runtime.files.formats.code_pages import detect_code_page
from runtime.files.formats.reader import LineRange, ReadContext
from runtime.files.unpack import Member

BLOCK_CHARACTERS = 4 << 20
MAX_LINE_CHARACTERS = 16 << 20

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """
    Decodes the five bytes that cp1252 leaves undefined as control characters, as Windows does. Real files have them.
    """
    assert isinstance(error, UnicodeDecodeError)
    return chr(error.object[error.start]), error.start + 1


codecs.register_error("as_windows", _as_windows)


@contextmanager
def open_text(context: ReadContext, start: int = 0) -> Iterator[io.TextIOWrapper]:
    """Opens the file as text at byte offset `start`. Every kind of line ending is read as a line feed."""
    member = context.member
    encoding = file_encoding(context)
    try:
        with member.open() as stream:
            if start:
                stream.seek(start)
            codec = encoding.removesuffix("-sig") if start else encoding
            yield io.TextIOWrapper(stream, codec, "as_windows" if encoding == "cp1252" else "strict")
    except UnicodeError:
        raise LakeError(
            f"{member.name} is not {encoding.removesuffix('-sig')} text (line {_first_bad_line(member, encoding)}). "
            "Set encoding to the correct one, or fetch the file again if it was cut off."
        ) from None


def read_head(context: ReadContext) -> str:
    with open_text(context) as text:
        return text.read(1 << 16)


def read_blocks(context: ReadContext, part: LineRange | None = None) -> Iterator[str]:
    """
    Yields whole lines, a few megabytes at a time, from the start of `part` to the end of the file.

    Every block ends with a line feed.
    """
    with open_text(context, part.start if part else 0) as text:
        for _ in range(part.skipped if part else 0):
            text.readline()
        while block := text.read(BLOCK_CHARACTERS):
            partial_length = len(block) - block.rfind("\n") - 1
            rest = text.readline(MAX_LINE_CHARACTERS + 2 - partial_length) if partial_length else ""
            if partial_length + len(rest.removesuffix("\n")) > MAX_LINE_CHARACTERS:
                raise too_long_error(context, "line")
            yield block + rest + ("" if (rest or block).endswith("\n") else "\n")


def too_long_error(context: ReadContext, what: str) -> LakeError:
    return LakeError(
        f"{context.member.name} has a {what} of more than {MAX_LINE_CHARACTERS:,} characters, which is the limit. "
        "Check that it is the right file, and that format is right for it."
    )


def file_encoding(context: ReadContext) -> str:
    if "encoding" not in context.detected:
        context.detected["encoding"] = _detect_encoding(context)
    return str(context.detected["encoding"])


def _detect_encoding(context: ReadContext) -> str:
    """
    Returns the file's encoding. A byte-order mark or valid UTF-8 takes precedence over the configured encoding.

    Other encodings almost never produce valid UTF-8 by chance. Without this rule, a publisher who switched to UTF-8
    would turn every accented value into a false change in the history.
    """
    member = context.member
    configured = context.settings["encoding"]
    try:
        "".encode(configured or "utf-8")
    except (LookupError, UnicodeError):
        raise LakeError(f'"{configured}" is not an encoding. Set encoding to a name such as cp1252.') from None
    if configured:
        configured = codecs.lookup(configured).name
    with member.open() as stream:
        head = stream.read(4096)
    for mark, name in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    if head.count(0) * 4 > len(head) or (head.count(0) * 20 > len(head) and b"\n\x00" in head + b"\x00"):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # These encodings use only ASCII bytes, so their text is always valid UTF-8 too.
    if configured and configured.startswith(("iso2022", "utf-7")):
        return configured
    line = None if member.is_utf8 else _first_bad_line(member, "utf-8")
    if line is None:
        return "utf-8"
    return configured or detect_code_page(context, line)


def _first_bad_line(member: Member, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    valid_bytes = 0
    try:
        with member.open() as stream:
            while block := stream.read(1 << 20):
                decoder.decode(block)
                valid_bytes += len(block)
            decoder.decode(b"", final=True)
    except UnicodeError as error:
        # Lines are counted only after an error, so that valid files are not slowed down.
        lines = error.object[: error.start].count(b"\n") if isinstance(error, UnicodeDecodeError) else 0
        with member.open() as stream:
            return 1 + lines + sum(stream.read(1 << 20).count(b"\n") for _ in range(valid_bytes >> 20))
    return None
