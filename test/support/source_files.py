"""Reads in-memory files with the default reader settings from the config."""

import io
import json
import subprocess
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from lake_project import CHECKOUT
from runtime.files.formats.detect import read_file
from runtime.files.formats.reader import ReadContext
from runtime.files.unpack import Member


@cache
def _default_spec():
    columns = {kind: {"target_name": kind, "type": kind} for kind in ("string", "long")}
    with TemporaryDirectory() as project:
        config = Path(project, "datasets/bronze/a/config.json")
        config.parent.mkdir(parents=True)
        config.write_text(json.dumps({"dataset": "a", "source_url": "a", "column_schema": {"a": columns}}))
        listed = subprocess.check_output(["node", CHECKOUT / "dist/lake.js", "--project", project, "list", "--json"])
    return json.loads(listed)[0]


def settings(**overrides):
    return _default_spec()["source"]["reading"] | overrides


def column(title, kind="string", **overrides):
    defaults = _default_spec()["tables"][0]["columns"][kind != "string"]
    return defaults | {"headers": [title], "name": title.lower(), "type": kind} | overrides


def member(content, name="a"):
    data = content if isinstance(content, bytes) else content.encode()
    return Member(name, False, lambda: nullcontext(io.BufferedReader(io.BytesIO(data))))


def read(content, titles=(), warnings=None, name="a", **overrides):
    """Returns the header and then each record: a list of cells, or (line, problem) if it could not be parsed."""
    warn = ([] if warnings is None else warnings).append
    file = content if isinstance(content, Member) else member(content, name)
    columns = [column(title) if isinstance(title, str) else title for title in titles]
    rows = []
    for batch in read_file(ReadContext(file, settings(**overrides), columns, warn)):
        for cells, origin in zip(
            batch.cells.to_pylist() or [{}] * len(batch.origin), batch.origin.to_pylist(), strict=True
        ):
            rows.append((origin["line"], origin["problem"]) if origin["problem"] else list(cells.values()))
    return [batch.cells.column_names, *rows]
