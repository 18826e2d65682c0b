"""
Recognises a download that is only the first page of an answer.

A history would take that page for the whole snapshot, and record the rows of all other pages as removed.
"""

import io
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import IO, Any

from medallion_lake.errors import LakeError
from runtime.files.decompress import Allowance, decompressed
from runtime.files.formats.json_shapes import is_keyed
from runtime.files.formats.json_values import WHOLE, Number, fields_around_rows
from runtime.files.formats.reader import Reading
from runtime.files.raw_writer import RawFiles
from runtime.files.storage import StoredFile
from runtime.files.unpack import Member
from runtime.spec import ReadingSpec

# These match a key in lower case, without its punctuation.
_NEXT_PAGE = re.compile(r"(odata)?next(page|records|results?)?(url|uri|link|href|token|cursor|offset)|nextpage")
_HAS_MORE = re.compile(r"has(more|next)(pages?|results)?|exceededtransferlimit")
_PAGE, _PAGE_COUNT = re.compile(r"(current)?page(number)?"), re.compile(r"(total|last)pages?|pages|pagecount")
_PAGING = re.compile(r"paging|pagination|cursors?|links|pageinfo|pages?")
_BESIDE_NEXT = re.compile(r"(current|per)?page(size|number)?|limit|offset|prev(ious)?|count|total(count)?")
_COUNT = re.compile(r"\d{1,18}")
_ADDRESS = re.compile(r"https?://|\.{0,2}/|\S*\?\S*=|\S+\.(json|php|aspx?)$|[A-Za-z]\w+/\S+$")
_TOKEN = re.compile(r"(?!\d{4}-\d\d|\d\d?[-./]\d\d?[-./])\S*\d\S*|\S{16,}(?<![\dZ])")
# These are the marks of Atom and OData, of OAI-PMH, and of the listings of S3 and Azure.
_NEXT_IN_XML = re.compile(
    r"""<(?:\w+:)?(?:(link)\s[^<>]*\brel=["']next["']"""
    r"|(resumptionToken|Next(?:Marker|(?:Continuation|Page)?Token))(?:\s[^<>]*)?(?<!/)>\s*[^<\s])"
)
_XML_MARGIN = 1 << 16

Field = tuple[tuple[str, ...], Any]


def require_single_page(files: RawFiles, settings: ReadingSpec) -> None:
    """Refuses a download whose Link header, JSON or XML points to a next page."""
    for name, has_next_link in files.next_links.items():
        sign = "Link header" if has_next_link else _sign_in_body(name, files.stored[name], settings)
        if sign:
            raise LakeError(
                f"{files.urls[name]} gave only one page of its rows: its {sign} points to a next page. Write a "
                'fetch.py that saves every page (see docs/fetch.md), or set "first_page_only": true if this page is '
                "all that you want."
            )


def _sign_in_body(name: str, file: StoredFile, settings: ReadingSpec) -> str | None:
    opener = partial(decompressed, file.open, name, name, Allowance(settings["max_unpacked_bytes"]))
    reading = Reading(Member(name, False, opener), settings, [], lambda text: None)
    # The file's own reader reports any damage, in better words.
    with suppress(LakeError), opener() as stream:
        fields = fields_around_rows(reading, _as_text(stream))
        key = next(_signs(fields), None)
        # An object of rows by their ids needs no records_key, and its rows may have a column such as next_url.
        if key and (settings["records_key"] or not is_keyed(reading, WHOLE)):
            return f'key "{key}"'
    with suppress(LakeError), opener() as stream:
        if element := _next_page_element(_as_text(stream)):
            return f"element <{element}>"
    return None


def _as_text(stream: IO[bytes]) -> IO[str]:
    return io.TextIOWrapper(stream, "utf-8-sig", "replace")


def _next_page_element(stream: IO[str]) -> str | None:
    """Searches the start and the end of an XML document. A web page is left for the reader to refuse."""
    head = stream.read(_XML_MARGIN)
    if not head.lstrip().startswith("<") or re.search(r"<(!doctype )?html", head[:2000], re.I):
        return None
    tail = "".join(deque(chain([head], iter(partial(stream.read, _XML_MARGIN), "")), maxlen=2))
    found = _NEXT_IN_XML.search(head) or _NEXT_IN_XML.search(tail)
    return (found[1] or found[2]) if found else None


def _signs(fields: list[Field]) -> Iterator[str]:
    """Yields the keys that point to a next page. An API that says it has no more may still give a cursor."""
    if any(_HAS_MORE.fullmatch(_plain(path[-1])) and value is False for path, value in fields):
        return
    paging_objects = {path[:-1] for path, _ in fields if _BESIDE_NEXT.fullmatch(_plain(path[-1]))}
    for path, value in fields:
        if _points_onward([_plain(key) for key in path], value, path[:-1] in paging_objects):
            yield path[-1]
    numbers = [(path, int(value)) for path, value in fields if isinstance(value, str) and _COUNT.fullmatch(value)]
    pages = {path[:-1]: number for path, number in numbers if _PAGE.fullmatch(_plain(path[-1]))}
    for path, count in numbers:
        # A first page may be page 0.
        if _PAGE_COUNT.fullmatch(_plain(path[-1])) and max(pages.get(path[:-1], count), 1) < count:
            yield path[-1]


def _points_onward(keys: list[str], value: Any, is_beside_paging: bool) -> bool:
    if isinstance(value, list):
        return any(_is_next_link(link) for link in value)
    if _HAS_MORE.fullmatch(keys[-1]):
        return value is True
    if not isinstance(value, str) or value in ("", "0", "-1"):
        return False
    if _NEXT_PAGE.fullmatch(keys[-1]) or keys[-1] == "continuationtoken":
        return True
    # A bare "next" may also be the date of the next release.
    is_address = not isinstance(value, Number) and bool(_ADDRESS.match(value))
    is_token = is_beside_paging and bool(_TOKEN.fullmatch(value))
    return "next" in keys[-2:] and (is_address or is_token or any(map(_PAGING.fullmatch, keys)))


def _is_next_link(link: Any) -> bool:
    return isinstance(link, dict) and "next" in (link.get("rel"), link.get("relation"))


def _plain(key: str) -> str:
    return re.sub(r"[^a-z0-9]", "", key.lower())
