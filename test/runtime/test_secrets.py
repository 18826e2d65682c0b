import hashlib
import json

from publisher import Publisher


def test_a_secret_reaches_its_own_host_and_nothing_else(project, publisher, monkeypatch):
    with Publisher() as mirror:
        moved = mirror.serve("/a.csv", b"k\n1")
        url = publisher.serve("/a.csv", (302, {"Location": moved}, b""))
        project.add("bronze/a", source_url=url + "?key={{secret:api/key}}", headers={"X-Key": "Key {{secret:api/key}}"})
        assert "environment variable LAKE_SECRET_API_KEY" in project.refusal("bronze/a")

        monkeypatch.setenv("LAKE_SECRET_API_KEY", "hid&den\n")
        said = []
        result = project.load("bronze/a", progress=said.append)
        project.load("bronze/a", source=moved)
        assert [(each.path, each.headers["X-Key"]) for each in publisher.requests] == [
            ("/a.csv?key=hid%26den", "Key hid&den")
        ]
        assert [(each.headers["X-Key"], each.headers["User-Agent"]) for each in mirror.requests] == [
            (None, "medallion-lake")
        ] * 2

    manifest = json.loads((project.warehouse / f"raw/a/run_id={result['run_id']}/_manifest.json").read_text())
    assert manifest == [{"name": "a.csv", "url": url, "bytes": 3, "sha256": hashlib.sha256(b"k\n1").hexdigest()}]
    publisher.serve("/a.csv", (401, {}, b""))
    assert 'answered 401 Unauthorized, so it refuses the secret "api/key"' in project.refusal("bronze/a")

    monkeypatch.setenv("LAKE_SECRET_API_KEY", "hid\nden")
    stored = [path.read_text() for path in project.warehouse.rglob("*.json")]
    assert "hid" not in json.dumps([result, said, stored, project.refusal("bronze/a")])
