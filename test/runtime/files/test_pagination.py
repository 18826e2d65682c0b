import gzip
import json

import pytest

from lake_project import LakeProject
from medallion_lake.errors import LakeError
from publisher import zipped
from runtime.files.http_client import HttpClient
from runtime.files.pagination import require_single_page
from runtime.files.raw_writer import RawFiles
from source_files import settings

ROWS = [{"id": 1, "next": "https://example.org/2"}, {"id": 2, "next": None}]
NEXT = "https://example.org/items?page=2"


@pytest.fixture
def refusal(publisher, tmp_path):
    """Downloads a body, and returns the message that refuses it, or None."""

    def refusal(body, headers=None, **options):
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        files = RawFiles(tmp_path, HttpClient("", {}, str, str))
        files.download(publisher.serve("/items", (200, headers or {}, content)))
        try:
            require_single_page(files, settings(**options))
        except LakeError as error:
            return str(error)
        return None

    return refusal


@pytest.mark.parametrize(
    "link", [f'<{NEXT}>; rel="next"', f'<{NEXT}>; rel="last", <{NEXT}>; title="a"; REL=next', '</2>; rel="last next"']
)
def test_a_link_header_to_a_next_page_is_rejected_with_both_fixes(refusal, link):
    message = refusal(b"id\n1\n", {"Link": link})
    assert all(words in message for words in ("its Link header points", "fetch.py", '"first_page_only": true'))


@pytest.mark.parametrize("link", ['</1>; rel="prev"', '</a?b;rel=next>; rel="canonical"', '</a>; rel="next-archive"'])
def test_any_other_link_header_is_accepted(refusal, link):
    assert refusal(b"id\n1\n", {"Link": link}) is None


@pytest.mark.parametrize("relation", ["next memento", "next last memento", "memento next"])
def test_a_web_archives_link_to_its_next_capture_is_accepted(refusal, relation):
    link = f'</a.csv>; rel="original", </2026/a.csv>; rel="{relation}"; datetime="Mon, 05 Jan 2026 09:30:00 GMT"'
    assert refusal(b"id\n1\n", {"Link": link}) is None


@pytest.mark.parametrize(
    ("fields", "key"),
    [
        ({"next": NEXT}, "next"),
        ({"next": "items-2.json"}, "next"),
        ({"next": "?page=2"}, "next"),
        ({"page": 1, "next": 2}, "next"),
        ({"count": 9, "next": "cD0yMDI2"}, "next"),
        ({"links": {"next": "/items/2"}}, "next"),
        ({"_links": {"next": {"href": NEXT}}}, "href"),
        ({"links": [{"rel": "next", "href": NEXT}]}, "links"),
        ({"@odata.nextLink": NEXT}, "@odata.nextLink"),
        ({"nextPageToken": "abc"}, "nextPageToken"),
        ({"meta": {"next_cursor": "abc"}}, "next_cursor"),
        ({"has_more": True}, "has_more"),
        ({"data": {"pageInfo": {"hasNextPage": True}}}, "hasNextPage"),
        ({"page": 1, "total_pages": 3}, "total_pages"),
    ],
)
def test_a_key_that_points_to_a_next_page_is_named_before_or_after_the_rows(refusal, fields, key):
    assert f'its key "{key}" points' in refusal({**fields, "items": ROWS})
    assert f'its key "{key}" points' in refusal({"items": ROWS, **fields}, records_key="items")


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"next": None, "previous": NEXT},
        {"next": ""},
        {"next": "2026-02-01", "count": 2},
        {"next": "2026-02-01T09:30:00Z", "count": 2},
        {"next": "Monday", "count": 2},
        {"has_more": False, "next_cursor": "abc"},
        {"page": 3, "total_pages": 3},
        {"page": 0, "total_pages": 1},
        {"bitmap": "10" * 3000},
        {"links": [{"rel": "self", "href": NEXT}]},
    ],
)
def test_a_last_or_only_page_is_accepted(refusal, fields):
    assert refusal({"items": ROWS, **fields}) is None


@pytest.mark.parametrize(
    "body",
    [
        json.dumps(ROWS).encode(),
        "\n".join(map(json.dumps, ROWS)).encode(),
        b"",
        b'{"items": [',
        b"[a],b\n1,2",
        gzip.compress(b"{" * 999)[:20],
        zipped({"a.csv": "id\n1"}),
        b'<!DOCTYPE html><html><link rel="next" href="/2"></html>',
        b'<list><row id="1"/><resumptionToken cursor="0"/><NextMarker></NextMarker></list>',
    ],
    ids=range(9),
)
def test_rows_with_a_next_column_and_damaged_files_are_left_to_their_reader(refusal, body):
    assert refusal(body) is None


def test_an_object_of_rows_with_a_next_column_is_accepted(refusal):
    assert refusal({"a": ROWS[0], "b": ROWS[1]}) is None


def test_a_compressed_page_is_refused(refusal):
    assert 'its key "next"' in refusal(gzip.compress(json.dumps({"items": ROWS, "next": NEXT}).encode()))


def test_a_page_object_before_an_array_of_rows_is_refused(refusal):
    assert 'its key "pages"' in refusal([{"page": 1, "pages": 4}, ROWS])


@pytest.mark.parametrize(
    ("mark", "name"),
    [('<link href="/2" rel="next"/>', "link"), ("<resumptionToken>a</resumptionToken>", "resumptionToken")],
)
def test_xml_that_points_to_a_next_page_is_refused(refusal, mark, name):
    assert f"its element <{name}>" in refusal(f"<feed>{'<entry><id>1</id></entry>' * 20_000}{mark}</feed>".encode())


def test_lake_add_refuses_a_first_page_until_a_setting_accepts_it(publisher, tmp_path):
    project = LakeProject(None, tmp_path)
    add = ["add", publisher.serve("/a", json.dumps({"items": ROWS, "next": NEXT}).encode()), "--name", "a"]
    assert "fetch.py" in project.lake(*add, code=1, stream="stderr")
    project.lake(*add, "--set", "first_page_only=true")
    assert project.spec("bronze/a")["source"]["first_page_only"] is True


@pytest.mark.usefixtures("interpreted")
def test_a_load_refuses_a_first_page_until_config_accepts_it(project, publisher):
    url = publisher.serve("/a.csv", (200, {"Link": f'<{NEXT}>; rel="next"'}, b"id,name\n1,a\n"))
    project.add("bronze/a", source_url=url)
    assert "points to a next page" in project.refusal("bronze/a")
    project.add("bronze/a", source_url=url, first_page_only=True)
    project.load("bronze/a")
    assert project.rows("bronze/a", "id") == [("1",)]
