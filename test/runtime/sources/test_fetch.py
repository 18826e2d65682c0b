import itertools
import json
import re
import threading
from types import SimpleNamespace

import pytest

from lake_project import CHECKOUT
from medallion_lake.errors import LakeError
from publisher import Publisher
from runtime.fetch import FetchContext
from runtime.files import http_client
from runtime.files.raw_writer import RawFiles


@pytest.fixture
def context(tmp_path):
    return FetchContext(
        "", None, {}, RawFiles(tmp_path, http_client.HttpClient("", {"User-Agent": "tests"}, str, str, 4))
    )


def test_the_manuals_example_loads_a_paged_api_and_its_raw_run_loads_again(project, publisher, monkeypatch):
    blocks = re.findall(
        r"```\w+\n(?://|#) datasets/(bronze/orders)/(\S+)\n(.*?)```", (CHECKOUT / "docs/fetch.md").read_text(), re.S
    )
    for dataset, name, text in blocks:
        project.write(dataset, name, text)
    pages = [json.dumps({"items": [{"id": n}], "more": n < 2}).encode() for n in (1, 2)]
    monkeypatch.setenv("LAKE_SECRET_SHOP_TOKEN", "hidden")
    result = project.load(dataset, source=publisher.serve("/orders", *pages))
    assert [(request.path, request.headers["Authorization"]) for request in publisher.requests] == [
        (f"/orders?page={n}", "Bearer hidden") for n in (1, 2)
    ]
    project.load(dataset, source=project.warehouse / f"raw/orders/run_id={result['run_id']}")
    assert (project.rows(dataset, "id"), len(publisher.requests)) == ([("1",), ("2",)], 2)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("pass", "datasets/bronze/a/fetch.py saved no file"),
        ("1 / 0", "datasets/bronze/a/fetch.py:2: ZeroDivisionError: division by zero\n  2 | 1 / 0"),
        ("int(context.secret('key'))", "with base 10: '***'"),
        ("raise OSError('https://example.org/a?token=hidden failed')", "https://example.org/a failed"),
        ("context.secret('other')", 'List it under "secrets"'),
        ("context.tables['b']", '"b" is not an input'),
        ("context.save('../a.csv').__enter__()", "cannot be the name of a raw file"),
        ("[context.download(__import__('os').__file__) for _ in 'ab']", 'Two raw files are named "os.py"'),
    ],
)
def test_an_error_points_at_the_script_and_shows_no_secret(project, monkeypatch, caplog, body, message):
    monkeypatch.setenv("LAKE_SECRET_KEY", "hidden")
    project.add("bronze/a", {"fetch.py": f"def fetch(context):\n    {body}"}, secrets=["key"])
    reason = project.refusal("bronze/a")
    assert message in reason
    assert "hidden" not in reason.replace(body, "") + caplog.text.replace(body, "")


def test_a_script_may_continue_after_a_failed_download_and_edit_a_downloaded_file(project, publisher):
    script = f"""
from runtime.fetch import LakeError

def fetch(context):
    try:
        context.download("{publisher.serve("/new/a.csv", (404, {}, b""))}")
    except LakeError:
        (file,) = context.download("{publisher.serve("/old/a.csv", b"id 7")}")
        file.write_text(file.read_text().replace(" ", chr(10)) + "0")
"""
    project.add("bronze/a", {"fetch.py": script}, skip_lines=0)
    project.load("bronze/a")
    (manifest,) = project.warehouse.glob("raw/a/*/_manifest.json")
    assert (project.rows("bronze/a", "id"), json.loads(manifest.read_text())[0]["bytes"]) == ([("70",)], 5)


def test_requests_are_rate_limited_and_retries_count_too(context, publisher, monkeypatch):
    clock, request_times = SimpleNamespace(now=0), []

    def sleep(seconds):
        clock.now += seconds

    monkeypatch.setattr(http_client, "time", SimpleNamespace(monotonic=lambda: clock.now, sleep=sleep))
    url = publisher.serve("/a", b"busy", b"ok")
    for _ in range(3):
        context.get(url, retry_if=lambda response: request_times.append(clock.now) or response.text == "busy")
    assert request_times == [0, 0.25, 0.5, 0.75]


def test_post_retries_json_with_its_secrets_while_the_server_is_busy(tmp_path, publisher):
    context = FetchContext(
        "", None, {}, RawFiles(tmp_path, http_client.HttpClient("", {}, lambda name: 'hid"den', str))
    )
    url = publisher.serve("/graphql", (503, {}, b""), (201, {}, b'{"data": 1}'))
    assert context.post(url, json={"query": "{a}", "variables": {"keys": ["{{secret:key}}"]}}).json() == {"data": 1}
    sent = [(request.headers["Content-Type"], json.loads(request.body)) for request in publisher.requests]
    assert sent == [("application/json", {"query": "{a}", "variables": {"keys": ['hid"den']}})] * 2


@pytest.mark.parametrize(("data", "body"), [({"id": "a&b", "n": 1}, b"id=a%26b&n=1"), ("größe", "größe".encode())])
def test_post_sends_a_form_or_text(context, publisher, data, body):
    context.post(publisher.serve("/token", b"ok"), {"v": 2}, data=data)
    assert [(request.path, request.body) for request in publisher.requests] == [("/token?v=2", body)]


def test_post_does_not_take_its_body_to_another_host(context, publisher):
    with Publisher() as other, pytest.raises(LakeError, match="redirected to another host"):
        context.post(publisher.serve("/token", (307, {"Location": other.serve("/a", b"ok")}, b"")), data={"a": "b"})
    assert other.requests == []


def test_post_refuses_two_bodies(context, publisher):
    with pytest.raises(LakeError, match="either json or data"):
        context.post(publisher.serve("/a", b"ok"), json={}, data="a")


def test_work_runs_in_parallel_in_order_and_stops_at_the_first_error(context):
    together, begun = threading.Barrier(3, timeout=60), itertools.count()
    assert list(context.in_parallel(lambda n: (together.wait(), n)[1], range(6), threads=3)) == list(range(6))

    def fail(n):
        next(begun)
        threading.Event().wait(0.01)
        raise LakeError("no")

    with pytest.raises(LakeError):
        list(context.in_parallel(fail, range(1000), threads=2))
    assert next(begun) < 1000
