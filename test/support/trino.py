"""Starts a real Trino server, and queries it over Trino's HTTP protocol."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import requests

HEADERS = {
    "X-Trino-User": "test",
    "X-Trino-Catalog": "awsdatacatalog",
    "X-Trino-Time-Zone": "UTC",
    "X-Trino-Client-Capabilities": "PARAMETRIC_DATETIME",
}


class TrinoError(Exception):
    pass


class Trino:
    def __init__(self, url):
        self._url = url

    def ask(self, sql):
        """Returns the `columns`, each with a `name` and a `type`, and the `rows` in the protocol's JSON format."""
        answer = SimpleNamespace(columns=[], rows=[])
        page = requests.post(f"{self._url}/v1/statement", sql.encode(), headers=HEADERS).json()
        while "error" not in page:
            answer.columns = page.get("columns", answer.columns)
            answer.rows += page.get("data", [])
            if "nextUri" not in page:
                return answer
            page = requests.get(page["nextUri"], headers=HEADERS).json()
        raise TrinoError(page["error"]["message"])


@contextmanager
def trino_on(endpoint, log):
    command = [sys.executable, "-P", Path(__file__).with_name("trino_server.py")]
    env = os.environ | {"AWS_ENDPOINT_URL": endpoint}
    with (
        log.open("w") as errors,
        subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors) as server,
    ):
        url = server.stdout.readline().decode().strip()
        assert url, log.read_text()[-3000:]
        yield Trino(url)
