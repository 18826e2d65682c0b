"""Runs whole commands through the real CLI, which is what orders a load, its repair and their messages."""

import json
import os
import subprocess
from dataclasses import dataclass

from kills import SHORT_LIVED_SPARK_SETTINGS


@dataclass
class Output:
    json: dict
    stderr: str

    def __getitem__(self, dataset):
        (result,) = (result for result in self.json["datasets"] if result["id"] == dataset)
        return result

    @property
    def reused(self):
        return [result["id"] for result in self.json["datasets"] if result.get("reused")]


class ProjectCli:
    """The commands share the warm JVM, so a test that uses this class needs the `warm_jvm` fixture."""

    def __init__(self, project):
        self.project = project
        self._files = 0

    def __call__(self, *args, code=0):
        """Runs a command that must exit with `code`. None accepts success and failure."""
        options = ["--project", self.project.folder, "--warehouse", self.project.warehouse]
        command = ["node", self.project.checkout / "dist/lake.js", *options, *args, "--warm", "--json"]
        environment = os.environ | {"LAKE_SPARK_CONF": json.dumps(SHORT_LIVED_SPARK_SETTINGS)}
        process = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert "Traceback" not in process.stderr and "\tat " not in process.stderr, process.stderr
        assert process.returncode in ((0, 1) if code is None else (code,)), process.stderr + process.stdout
        assert process.stdout, process.stderr
        return Output(json.loads(process.stdout), process.stderr)

    def refusal(self, *args):
        """Returns the message of a command that is refused before it runs anything."""
        return self.project.lake(*args, code=2, stream="stderr")

    def run(self, date, *args, code=0, **texts):
        """Loads the bronze datasets that `texts` names from that CSV text, and everything downstream of them."""
        sources = [f"--source={name}={self._write(text)}" for name, text in texts.items()]
        return self("run", *(f"bronze/{name}" for name in texts), *args, "--date", date, *sources, code=code)

    def backfill(self, name, texts_by_date, code=0):
        files = [self._write(text, f"{date}.csv") for date, text in texts_by_date.items()]
        return self("backfill", name, "--files", *files, code=code)

    def stale(self):
        """Returns the reason for each stale dataset."""
        datasets = self("status", code=None).json["datasets"]
        return {health["id"]: health["stale"]["reason"] for health in datasets if health["stale"]}

    def _write(self, text, name="given.csv"):
        self._files += 1
        path = self.project.folder / "given" / f"n{self._files}" / name
        path.parent.mkdir(parents=True)
        path.write_text(text)
        return path
