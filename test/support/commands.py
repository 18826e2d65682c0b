"""Runs the commands that write a history, either as jobs in the tests' own Spark or through the real CLI."""

import json
import os
import subprocess
from typing import NamedTuple

from kills import SHORT_LIVED_SPARK_SETTINGS
from lake_project import new_run_id


class Outcome(NamedTuple):
    reason: str | None
    """Why the command failed, if it did."""
    warnings: list[str]


def outcome_of(results):
    failures = [result["reason"] for result in results if result["status"] == "failed"]
    return Outcome(next(iter(failures), None), [text for result in results for text in result.get("warnings", [])])


class Commands:
    """Each command must succeed, unless `refused` is set. Then it must fail, with that text in its message."""

    def __init__(self, project):
        self.project = project

    def run(self, date, text=None, *, start="bronze/items", force=False, refused=None):
        source = text and self.project.write(start, "given.csv", text)
        return self._check_outcome(self._run(start, date, source, force), refused)

    def backfill(self, texts, *, refused=None):
        """`texts` maps dates to CSV content. If it is empty, the backfill uses the snapshots in raw."""
        files = {
            date: self.project.write("bronze/items", f"archive/{date.replace(':', '-')[:19]}.csv", text)
            for date, text in texts.items()
        }
        return self._check_outcome(self._backfill(files), refused)

    def rebuild(self, first="", *, refused=None, **flags):
        return self._check_outcome(self._rebuild(first, flags), refused)

    def import_sqlmesh(self, text):
        return self._check_outcome(self._import(self.project.write("bronze/items", "export.csv", text)), None)

    def undo(self, dataset="gold/items"):
        return self._check_outcome(self._run_action("restore", dataset), None)

    def check(self, dataset="gold/items", *, refused=None):
        return self._check_outcome(self._run_action("check", dataset), refused)

    def maintain(self, dataset="gold/items"):
        return self._check_outcome(self._run_action("maintain", dataset), None)

    @staticmethod
    def _check_outcome(outcome, refused):
        if refused:
            assert refused in (outcome.reason or "it succeeded"), outcome.reason
        else:
            assert outcome.reason is None, outcome.reason
        return outcome.warnings


class Jobs(Commands):
    def _run(self, start, date, source, force):
        reached = {start}
        results = []
        run_id = new_run_id()
        for name, spec in self.project.specs().items():
            if name == start or reached & {upstream["dataset"] for upstream in spec["inputs"]}:
                results.append(self.project.run(name, date, source if name == start else None, run_id, force=force))
                reached = reached | {name} if results[-1]["status"] == "succeeded" else reached - {name}
        return outcome_of(results)

    def _backfill(self, files):
        return self._outcome_of_plan(self.project.backfill("bronze/items", files or None))

    def _rebuild(self, first, flags):
        return self._outcome_of_plan(self.project.backfill("gold/items", first=first, **flags))

    def _import(self, export):
        return outcome_of([self.project.import_from("sqlmesh", "gold/items", export)])

    def _run_action(self, action, dataset):
        return outcome_of([self.project.run(dataset, action=action, force=action == "maintain")])

    @staticmethod
    def _outcome_of_plan(results):
        return Outcome(results, []) if isinstance(results, str) else outcome_of(results.values())


class Cli(Commands):
    def start(self, *args):
        options = ["--project", self.project.folder, "--warehouse", self.project.warehouse]
        command = ["node", self.project.checkout / "dist/lake.js", *options, *args, "--warm", "--json"]
        environment = os.environ | {"LAKE_SPARK_CONF": json.dumps(SHORT_LIVED_SPARK_SETTINGS)}
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    @staticmethod
    def outcome(process):
        stdout, stderr = process.communicate()
        assert "Traceback" not in stderr and "\tat " not in stderr
        outcome = outcome_of(json.loads(stdout)["datasets"]) if stdout else Outcome(stderr, [])
        assert bool(process.returncode) == bool(outcome.reason), stderr
        return outcome

    def _lake(self, *args, force=False):
        return self.outcome(self.start(*args, *(["--force"] if force else [])))

    def _run(self, start, date, source, force):
        return self._lake(
            "run", start, "--date", date, *([f"--source={start}={source}"] if source else []), force=force
        )

    def _backfill(self, files):
        return self._lake("backfill", "items", *(["--files", *files.values()] if files else ["--raw"]))

    def _rebuild(self, first, flags):
        options = [f"--{name.replace('_', '-')}" for name in flags]
        return self._lake("rebuild", "gold/items", *(["--from", first] if first else []), *options)

    def _import(self, export):
        return self._lake("import", "gold/items", export, "--from", "sqlmesh")

    def _run_action(self, action, dataset):
        return self._lake(action, dataset, *(["--undo"] if action == "restore" else []), force=action == "maintain")
