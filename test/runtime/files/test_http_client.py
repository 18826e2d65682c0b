"""Tests redirects, TLS, and which failures are worth retrying later in the day."""

import datetime as dt
import gzip
import os
import socket
import ssl
import subprocess
from functools import partial

import pytest

from medallion_lake.errors import LakeError, Unavailable
from publisher import Publisher, zipped
from runtime.actions.load import load
from runtime.files.http_client import HttpClient, HttpRequest
from runtime.files.storage import write_file
from runtime.spec import Run

CSV = b"a,b\n1,2\n"
KEY = {"X-Key": "{{secret:key}}"}


def client(headers=None, messages=None):
    return HttpClient(
        "",
        {"User-Agent": "tests", **(headers or {})},
        lambda _: "hid/den+1",
        ([] if messages is None else messages).append,
    )


def moved(url, **headers):
    return 302, {"Location": url, **{name.replace("_", "-"): value for name, value in headers.items()}}, b""


def failure(http, url):
    with pytest.raises(LakeError) as raised:
        http.get(HttpRequest(url))
    return raised.value


@pytest.mark.parametrize(
    ("reply", "headers", "redirected", "kind"),
    [
        (404, {}, False, Unavailable),
        (403, {}, False, Unavailable),
        (404, KEY, True, Unavailable),
        (403, KEY, True, Unavailable),
        (503, KEY, False, Unavailable),
        (522, {}, False, Unavailable),
        (403, KEY, False, LakeError),
        (404, KEY, False, LakeError),
        (401, {}, True, LakeError),
        (400, {}, False, LakeError),
    ],
)
def test_a_transient_status_is_distinguished_from_a_permanent_one(publisher, reply, headers, redirected, kind):
    url = publisher.serve("/a", (reply, {}, b""))
    error = failure(client(headers), publisher.serve("/first", moved(url)) if redirected else url)
    assert (type(error), f"answered {reply}" in str(error)) == (kind, True)


@pytest.mark.parametrize(
    "reply",
    [
        (404, {}, b""),
        (401, {}, b""),
        (503, {}, b""),
        (200, {"Content-Length": 99}, CSV),
        (200, {"Content-Encoding": "gzip"}, CSV),
    ],
)
def test_every_message_names_where_a_redirect_led_but_no_secret(publisher, reply):
    target, messages = publisher.serve("/sorry/hid%2Fden%2B1/page;session=hidden", reply), []
    url = publisher.serve("/a.zip", moved("/next"))
    publisher.serve("/next", moved(target.replace("//", "//me:hidden@") + "?token=hidden"))
    http = client(KEY, messages)
    for message in [str(failure(http, url)), *messages]:
        assert f"{url} (redirected to {url.removesuffix('a.zip')}sorry/***/page)" in message
        assert "hid" not in message
    assert "redirected" not in str(failure(http, url + ".missing"))


def test_a_redirect_to_a_dead_host_names_that_host(publisher):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        dead = f"http://127.0.0.1:{closed.getsockname()[1]}/gone"
        assert f"(redirected to {dead}) failed, 5 times" in str(failure(client(), publisher.serve("/a", moved(dead))))


def test_a_sites_cookie_follows_the_rules_of_cookies_and_a_configured_one_stays_with_its_host(publisher):
    with Publisher() as gate:
        end = publisher.serve("/end", CSV)
        check = gate.serve("/check", moved(end)).replace("127.0.0.1", "localhost")
        publisher.serve("/same-host", moved(check))
        url = publisher.serve("/a", moved("/same-host", Set_Cookie="pass=1"))
        assert client({"cookie": "mine=2", "Accept": "private", **KEY}).get(HttpRequest(url)).content == CSV
    first, second, last = publisher.requests
    assert [request.headers["Cookie"] for request in (first, second, last)] == ["mine=2", "mine=2; pass=1", "pass=1"]
    assert [gate.requests[0].headers[name] for name in ("Cookie", "X-Key", "Accept", "User-Agent")] == [
        None,
        None,
        "*/*",
        "tests",
    ]


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    file = tmp_path_factory.mktemp("tls") / "site.pem"
    options = "req -x509 -newkey rsa:2048 -nodes -subj /CN=site -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *options.split(), "-keyout", file, "-out", file], check=True, capture_output=True)
    return file


@pytest.fixture
def secure(publisher, certificate, monkeypatch):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate)
    with Publisher(tls) as site:
        yield site


def garbled(request):
    """Starts a response body, and then corrupts the TLS stream by writing directly to the socket."""
    request.wfile.write(b"a,b\n")
    os.write(request.connection.fileno(), b"\x17\x03\x03\x00\x20" + bytes(32))


def test_tls_that_breaks_in_a_body_is_retried(secure, tmp_path):
    messages = []
    client(messages=messages).download(secure.serve("/a", garbled, CSV), partial(write_file, f"{tmp_path}/a"))
    assert (tmp_path / "a").read_bytes() == CSV
    assert "The TLS connection to https://127.0.0.1" in messages[0]


def test_a_failed_handshake_is_retried_and_not_blamed_on_the_certificate(publisher):
    error = failure(client(), publisher.serve("/a", CSV).replace("http:", "https:"))
    assert type(error) is Unavailable
    assert "The TLS connection" in str(error) and "5 times" in str(error)


def test_a_wrong_certificate_is_not_retried(secure, monkeypatch):
    url, messages = secure.serve("/a", CSV), []
    errors = [failure(client(messages=messages), url.replace("127.0.0.1", "localhost"))]
    monkeypatch.delenv("REQUESTS_CA_BUNDLE")
    errors.append(failure(client(messages=messages), url))
    assert ([(type(error), "is not trusted" in str(error)) for error in errors], messages) == (
        [(LakeError, True)] * 2,
        [],
    )


def test_a_load_fails_as_unavailable_when_the_site_causes_the_error(project, publisher, tmp_path):
    def raised(dataset, source):
        run = Run(str(project.warehouse), "run", dt.date(2026, 1, 1), str(source))
        with pytest.raises(LakeError) as error:
            load(project.spark, project.spec(dataset), run)
        return type(error.value), str(error.value)

    project.add("bronze/plain", source_url="a.csv")
    project.add("bronze/script", {"fetch.py": "def fetch(context):\n    context.download(context.url)"})
    project.add("bronze/api", {"fetch.py": "def fetch(context):\n    context.get(context.url).json()"})
    url, page = publisher.serve("/a.zip", moved("/sorry")), b"<html>Sorry</html>"
    long = b"a,b\n" + b"".join(b"%d,1\n" % number for number in range(100_000))
    for reply in (page, b"", zipped({"a.csv": CSV})[:-20], gzip.compress(long)[:-20], (404, {}, b"")):
        target = publisher.serve("/sorry", reply)
        for dataset in ("bronze/plain", "bronze/script"):
            kind, message = raised(dataset, url)
            assert (kind, f"{url} (redirected to {target})" in message) == (Unavailable, True), message
    assert raised("bronze/api", publisher.serve("/api", page))[0] is Unavailable

    publisher.serve("/sorry", b"%PDF-1.7")
    kind, message = raised("bronze/script", url)
    assert (kind, f"(redirected to {target})" in message) == (LakeError, True)
    (tmp_path / "saved.csv").write_bytes(page)
    assert not issubclass(raised("bronze/plain", tmp_path / "saved.csv")[0], Unavailable)
