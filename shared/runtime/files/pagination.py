"""
Detects a download that is only the first page of a paginated response.

A history would treat that page as the whole snapshot, and record the rows of all other pages as removed.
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
from runtime.files.decompress import UnpackLimit, open_decompressed
from runtime.files.formats.json_shapes import is_keyed
from runtime.files.formats.json_values import ROOT_KEY, JsonNumber, fields_around_rows
from runtime.files.formats.reader import ReadContext
from runtime.files.raw_writer import RawFiles
from runtime.files.storage import StoredFile
from runtime.files.unpack import Member
from runtime.spec import ReadingSpec

# These patterns match a key after `_normalize_key` has lowercased it and removed its punctuation.
_NEXT_PAGE = re.compile(r"(odata)?next(page|records|results?)?(url|uri|link|href|token|cursor|offset)|nextpage")
_HAS_MORE = re.compile(r"has(more|next)(pages?|results)?|exceededtransferlimit")
_PAGE = re.compile(r"(current)?page(number)?")
_PAGE_COUNT = re.compile(r"(total|last)pages?|pages|pagecount")
_PAGING = re.compile(r"paging|pagination|cursors?|links|pageinfo|pages?")
_PAGING_SIBLING = re.compile(r"(current|per)?page(size|number)?|limit|offset|prev(ious)?|count|total(count)?")
_COUNT = re.compile(r"\d{1,18}")
_URL = re.compile(r"https?://|\.{0,2}/|\S*\?\S*=|\S+\.(json|php|aspx?)$|[A-Za-z]\w+/\S+$")
_TOKEN = re.compile(r"(?!\d{4}-\d\d|\d\d?[-./]\d\d?[-./])\S*\d\S*|\S{16,}(?<![\dZ])")
# These elements mark a next page in Atom, OData, OAI-PMH, and the listings of S3 and Azure.
_NEXT_IN_XML = re.compile(
    r"""<(?:\w+:)?(?:(link)\s[^<>]*\brel=["']next["']"""
    r"|(resumptionToken|Next(?:Marker|(?:Continuation|Page)?Token))(?:\s[^<>]*)?(?<!/)>\s*[^<\s])"
)
_XML_MARGIN = 1 << 16

Field = tuple[tuple[str, ...], Any]


def require_single_page(files: RawFiles, settings: ReadingSpec) -> None:
    """Raises an error if a download's Link header, JSON or XML points to a next page."""
    for name, has_next_link in files.next_links.items():
        indicator = "Link header" if has_next_link else _next_page_in_body(name, files.stored[name], settings)
        if indicator:
            raise LakeError(
                f"{files.urls[name]} returned only one page of its rows: its {indicator} points to a next page. "
                'Write a fetch.py that saves every page (see docs/fetch.md), or set "first_page_only": true if this '
                "page is all that you want."
            )


def _next_page_in_body(name: str, file: StoredFile, settings: ReadingSpec) -> str | None:
    opener = partial(open_decompressed, file.open, name, name, UnpackLimit(settings["max_unpacked_bytes"]))
    context = ReadContext(Member(name, archived=False, open=opener), settings, [], lambda text: None)
    # Errors are ignored here, because the file's reader reports them with a better message.
    with suppress(LakeError), opener() as stream:
        fields = fields_around_rows(context, _as_text(stream))
        key = next(_next_page_keys(fields), None)
        # An object of rows keyed by id needs no records_key, and its rows may have a column such as next_url.
        if key and (settings["records_key"] or not is_keyed(context, ROOT_KEY)):
            return f'key "{key}"'
    with suppress(LakeError), opener() as stream:
        if element := _next_page_element(_as_text(stream)):
            return f"element <{element}>"
    return None


def _as_text(stream: IO[bytes]) -> IO[str]:
    return io.TextIOWrapper(stream, "utf-8-sig", "replace")


def _next_page_element(stream: IO[str]) -> str | None:
    """Searches the start and the end of an XML document. A web page is skipped, because the reader rejects it."""
    head = stream.read(_XML_MARGIN)
    if not head.lstrip().startswith("<") or re.search(r"<(!doctype )?html", head[:2000], re.I):
        return None
    tail = "".join(deque(chain([head], iter(partial(stream.read, _XML_MARGIN), "")), maxlen=2))
    match = _NEXT_IN_XML.search(head) or _NEXT_IN_XML.search(tail)
    return (match[1] or match[2]) if match else None


def _next_page_keys(fields: list[Field]) -> Iterator[str]:
    """Yields the keys that point to a next page. If the API reports that it has no more rows, a cursor is ignored."""
    if any(_HAS_MORE.fullmatch(_normalize_key(path[-1])) and value is False for path, value in fields):
        return
    paging_objects = {path[:-1] for path, _ in fields if _PAGING_SIBLING.fullmatch(_normalize_key(path[-1]))}
    for path, value in fields:
        if _points_to_next_page([_normalize_key(key) for key in path], value, path[:-1] in paging_objects):
            yield path[-1]
    numbers = [(path, int(value)) for path, value in fields if isinstance(value, str) and _COUNT.fullmatch(value)]
    pages = {path[:-1]: number for path, number in numbers if _PAGE.fullmatch(_normalize_key(path[-1]))}
    for path, count in numbers:
        # Some APIs number their pages from 0.
        if _PAGE_COUNT.fullmatch(_normalize_key(path[-1])) and max(pages.get(path[:-1], count), 1) < count:
            yield path[-1]


def _points_to_next_page(keys: list[str], value: Any, is_beside_paging: bool) -> bool:
    if isinstance(value, list):
        return any(_is_next_link(link) for link in value)
    if _HAS_MORE.fullmatch(keys[-1]):
        return value is True
    if not isinstance(value, str) or value in ("", "0", "-1"):
        return False
    if _NEXT_PAGE.fullmatch(keys[-1]) or keys[-1] == "continuationtoken":
        return True
    # A bare "next" may also be the date of the next release.
    is_url = not isinstance(value, JsonNumber) and bool(_URL.match(value))
    is_token = is_beside_paging and bool(_TOKEN.fullmatch(value))
    return "next" in keys[-2:] and (is_url or is_token or any(map(_PAGING.fullmatch, keys)))


def _is_next_link(link: Any) -> bool:
    return isinstance(link, dict) and "next" in (link.get("rel"), link.get("relation"))


def _normalize_key(key: str) -> str:
    return re.sub(r"[^a-z0-9]", "", key.lower())
