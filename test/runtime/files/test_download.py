import bz2
import email.utils
import gzip
import lzma
import random
import socket
import tarfile
import time
import zlib
from functools import reduce
from types import SimpleNamespace

import pytest

from medallion_lake.errors import LakeError
from publisher import tarred, zipped
from runtime.files import http_client, unpack
from runtime.files.http_client import HttpClient
from runtime.files.raw_writer import RawFiles
from runtime.files.unpack import list_members, select_members
from source_files import settings

CSV = b"a,b\n1,2\n"


@pytest.fixture
def get(tmp_path_factory):
    def get(url, patterns=(), **limits):
        files = RawFiles(tmp_path_factory.mktemp("downloads"), HttpClient("", {"User-Agent": "tests"}, str, str))
        files.download(str(url))
        contents = {}
        for member in select_members(list_members(files.stored, settings(**limits)), list(patterns), only_table=True):
            with member.open() as stream:
                contents[member.name] = stream.read()
        return contents

    return get


@pytest.mark.parametrize(
    "reply",
    [
        CSV,
        gzip.compress(CSV),
        zipped({"x.csv": CSV, "__MACOSX/._x.csv": "", ".DS_Store": ""}),
        zipped({"x.csv.gz": gzip.compress(CSV)}),
        (200, {"Content-Encoding": "gzip"}, gzip.compress(CSV)),
    ],
    ids=["plain", "gz", "zip", "gz in zip", "gzip in transit"],
)
def test_compression_is_detected_by_content_not_by_name(get, publisher, reply):
    assert list(get(publisher.serve("/export", reply)).values()) == [CSV]
    assert publisher.requests[0].headers["User-Agent"] == "tests"


def test_any_nesting_of_archives_and_compression_gives_the_file(get, tmp_path):
    rng = random.Random(16)
    for _ in range(60):
        content = CSV
        for depth in range(rng.randint(1, 3)):
            content = rng.choice([bytes, gzip.compress, bz2.compress, lzma.compress])(content)
            content = rng.choice([zipped, tarred])({rng.choice(["", "./", "top/"]) + f"file{depth}": content})
        (tmp_path / "data").write_bytes(rng.choice([bytes, gzip.compress, bz2.compress, lzma.compress])(content))
        assert list(get(tmp_path / "data").values()) == [CSV]


def test_a_tar_yields_only_regular_files_and_an_inner_archive_is_a_folder(get, tmp_path):
    link = tarfile.TarInfo("link.csv")
    link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "private.csv")
    (tmp_path / "private.csv").write_text("private")
    (tmp_path / "a.tar").write_bytes(link.tobuf() + tarred({"x.csv": CSV, "2026.zip": zipped({"y.csv": "y"})}))
    assert get(tmp_path / "a.tar", ["*.csv", "*.zip/y.csv"]) == {"x.csv": CSV, "2026.zip/y.csv": b"y"}


def test_a_file_is_named_by_its_url_but_stays_in_its_folder_and_shows_no_secret(publisher, tmp_path):
    url, messages = publisher.serve("/..%2F..%2Fa.csv", CSV), []
    files = RawFiles(tmp_path, HttpClient("", {}, str, messages.append))
    assert files.download(url.replace("//", "//me:hidden@") + "?key=hidden") == ["a.csv"]
    assert (tmp_path / "a.csv").read_bytes() == CSV
    assert files.urls == {"a.csv": url}
    assert "hidden" not in str(messages)


def test_a_silent_site_times_out(get, monkeypatch):
    monkeypatch.setattr(http_client, "TIMEOUT_SECONDS", 0.05)
    monkeypatch.setattr(http_client, "FIRST_WAIT_SECONDS", 0.001)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(LakeError, match="did not answer within"):
        get(f"http://127.0.0.1:{silent.getsockname()[1]}/a.csv")


def test_a_busy_site_and_a_cut_off_body_are_retried(get, publisher):
    url = publisher.serve("/a.csv", (503, {"Retry-After": "0"}, b""), (200, {"Content-Length": 99}, b"a,b\n"), CSV)
    assert get(url) == {"a.csv": CSV}


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((404, {}, b""), "answered 404 Not Found"),
        ((500, {}, b""), "answered 500 Internal Server Error, 5 times"),
        ((200, {"Content-Length": 99}, CSV), "closed the connection after 8 of 99 bytes"),
        ((302, {"Location": "/data?key=hidden"}, b""), "TooManyRedirects"),
        (
            zipped({"x.csv": CSV}).replace(zlib.compress(CSV)[2:-4], zlib.compress(CSV[::-1])[2:-4]),
            "damaged or cut off",
        ),
        (reduce(lambda inner, _: zipped({"inner.zip": inner}), range(6), CSV), "has archives nested more than 3 deep"),
        (gzip.compress(tarfile.TarInfo("x.csv").tobuf()), "damaged or cut off"),
        (tarred({"x.csv": CSV, "y.csv": CSV})[:1024], "damaged or cut off"),
        (bz2.compress(CSV)[:-5], "damaged or cut off"),
        (bz2.compress(CSV)[:12] + bytes(40), "damaged or cut off"),
        (zipped({"x.csv": CSV})[:-6] + b"\xff\xff\0\0\0\0", "damaged or cut off"),
        (zipped({"é.csv": CSV}).replace("é".encode(), b"\xff\xff"), "damaged or cut off"),
        (lzma.compress(CSV)[:-5], "damaged or cut off"),
        (b'<?xml version="1.0"?><Error><Code>AccessDenied</Code></Error>', "is a web page"),
        (b"\n<!DOCTYPE html><html>Sorry</html>", "is a web page"),
        ("<h1>Service unavailable</h1>".encode("utf-16"), "is a web page"),
        (b'<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">', "Save it as xlsx"),
        (b"7z\xbc\xaf\x27\x1c", "is packed with 7z, rar or zstd"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "cannot be read as a workbook"),
        (zipped({"x.csv": CSV})[:-20], "damaged or cut off"),
        (gzip.compress(CSV)[:-5], "damaged or cut off"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""}), "cannot be read as a workbook"),
        (zipped({"x.csv": CSV, "y.csv": CSV}), "holds x.csv, y.csv. Choose which to read with file_table_mapping"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_response_that_is_not_usable_data_is_rejected(get, publisher, reply, message):
    with pytest.raises(LakeError, match=message) as refusal:
        get(publisher.serve("/data", reply) + "?key=hidden")
    assert "hidden" not in str(refusal.value)


def test_an_error_page_is_named_where_an_archive_of_several_tables_was_expected(publisher, tmp_path):
    files = RawFiles(tmp_path, HttpClient("", {}, str, str))
    files.download(publisher.serve("/a.zip", b"<html>Sorry</html>"))
    with pytest.raises(LakeError, match=r"a\.zip is a web page"):
        list_members(files.stored, settings())


def test_retry_after_is_obeyed_as_seconds_and_as_a_date(get, publisher, monkeypatch):
    waits = []
    clock = SimpleNamespace(time=time.time, monotonic=lambda: sum(waits), sleep=lambda wait: waits.append(wait + 1e-6))
    monkeypatch.setattr(http_client, "time", clock)
    later = email.utils.formatdate(time.time() + 90, usegmt=True)
    busy = [(429, {"Retry-After": retry_after}, b"") for retry_after in ("7", later, "soon")]
    assert get(publisher.serve("/a.csv", *busy, CSV)) == {"a.csv": CSV}
    assert waits == [pytest.approx(7), pytest.approx(90, abs=30), pytest.approx(0.004, abs=1e-5)]


def test_a_source_that_unpacks_to_too_much_is_refused(get, publisher, monkeypatch):
    monkeypatch.setattr(unpack, "_ALWAYS_ALLOWED_BYTES", 1000)
    huge = b"1" * 1_000_000
    nested = [zipped({"x.csv.gz": gzip.compress(huge)}), zipped({"x.zip": zipped({"x.csv": huge})})]
    compressed = [gzip.compress(huge), bz2.compress(huge, 1), lzma.compress(huge), gzip.compress(tarred({"x": huge}))]
    for packed in (zipped({"x.csv": huge}), *compressed, *nested):
        url = publisher.serve("/data", packed)
        with pytest.raises(LakeError, match=r"the source unpacks to over .* set max_unpacked_gb"):
            get(url)
        assert list(get(url, max_unpacked_ratio=None).values()) == [huge]
    with pytest.raises(LakeError, match="holds over 10,000 files"):
        get(publisher.serve("/data", zipped(dict.fromkeys(map(str, range(10_001)), ""))))


def test_members_are_matched_by_their_whole_path(get, tmp_path):
    archive = tmp_path / "release.zip"
    archive.write_bytes(
        zipped({"rrf/A.RRF": "1", "prescribe/rrf/A.RRF": "2", "top/b1.csv": "3", "top/b2.csv": "4", "../../x": "5"})
    )
    assert get(archive, ["rrf/a.rrf"]) == {"rrf/A.RRF": b"1"}
    assert get(archive, ["b*.csv"]) == {"top/b1.csv": b"3", "top/b2.csv": b"4"}
    with pytest.raises(LakeError, match=r'No file matches "c\.csv"'):
        get(archive, ["b1.csv", "c.csv"])
    assert get(archive, ["*/*/x"]) == {"../../x": b"5"}
    assert not [path for folder in tmp_path.parents[:2] for path in folder.glob("x")]


def test_a_missing_path_is_named(get, tmp_path):
    with pytest.raises(LakeError, match=r"nothing\.csv could not be read: No such file"):
        get(tmp_path / "nothing.csv")
