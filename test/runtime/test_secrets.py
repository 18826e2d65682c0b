import hashlib
import json

from publisher import Publisher


def test_a_secret_is_sent_only_to_its_own_host_and_is_never_stored(project, publisher, monkeypatch):
    with Publisher() as mirror:
        mirror_url = mirror.serve("/a.csv", b"k\n1")
        url = publisher.serve("/a.csv", (302, {"Location": mirror_url}, b""))
        project.add("bronze/a", source_url=url + "?key={{secret:api/key}}", headers={"X-Key": "Key {{secret:api/key}}"})
        assert "environment variable LAKE_SECRET_API_KEY" in project.refusal("bronze/a")

        monkeypatch.setenv("LAKE_SECRET_API_KEY", "hid&den\n")
        progress_lines = []
        result = project.load("bronze/a", progress=progress_lines.append)
        project.load("bronze/a", source=mirror_url)
        assert [(request.path, request.headers["X-Key"]) for request in publisher.requests] == [
            ("/a.csv?key=hid%26den", "Key hid&den")
        ]
        assert [(request.headers["X-Key"], request.headers["User-Agent"]) for request in mirror.requests] == [
            (None, "medallion-lake")
        ] * 2

    manifest = json.loads((project.warehouse / f"raw/a/run_id={result['run_id']}/_manifest.json").read_text())
    assert manifest == [{"name": "a.csv", "url": url, "bytes": 3, "sha256": hashlib.sha256(b"k\n1").hexdigest()}]
    publisher.serve("/a.csv", (401, {}, b""))
    assert 'answered 401 Unauthorized, so the site rejects the secret "api/key"' in project.refusal("bronze/a")

    monkeypatch.setenv("LAKE_SECRET_API_KEY", "hid\nden")
    stored = [path.read_text() for path in project.warehouse.rglob("*.json")]
    assert "hid" not in json.dumps([result, progress_lines, stored, project.refusal("bronze/a")])
