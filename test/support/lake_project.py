"""A project on disk whose jobs run in the tests' Spark session, from the specs that the real CLI resolves."""

import datetime as dt
import itertools
import json
import subprocess
from pathlib import Path

from local.operate.__main__ import answer
from runtime.actions.run import run_job
from runtime.spec import Run, run_times

CHECKOUT = Path(__file__).parents[2]
REAL_DATA = CHECKOUT.parent / "shared" / "data"

_CONFIG_FILES = ["config.json", "python/**/*", *(f"datasets/*/*/*.{item}" for item in ("json", "sql", "py", "pem"))]

_PRINT_MANY_TABLE_SPEC = ["node_modules/.bin/tsx", "test/support/many-table-spec.ts"]

_run_numbers = itertools.count(1)


def new_run_id():
    return f"run-{next(_run_numbers)}"


class LakeProject:
    checkout = CHECKOUT

    def __init__(self, spark, folder, warehouse=None):
        self.spark = spark
        self.folder = folder
        self.warehouse = warehouse or folder / ".lake"
        self._specs_by_config = {}

    def add(self, dataset, files=None, **config):
        self.write(dataset, "config.json", json.dumps({"dataset": dataset.split("/")[1], **config}))
        for name, content in (files or {}).items():
            self.write(dataset, name, content)

    def write(self, dataset, name, content):
        path = self.folder / "datasets" / dataset / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def lake(self, *args, code=0, stream="stdout"):
        locations = ["--project", self.folder, "--warehouse", self.warehouse]
        command = ["node", self.checkout / "dist/lake.js", *locations, *args]
        process = subprocess.run(command, capture_output=True, text=True)
        assert process.returncode == code, process.stderr
        return getattr(process, stream)

    def specs(self):
        """Returns the job specs by id. The CLI runs again only if the project's config or code has changed."""
        files = sorted(path for pattern in _CONFIG_FILES for path in self.folder.glob(pattern) if path.is_file())
        config = tuple((path, path.read_bytes()) for path in files)
        if config not in self._specs_by_config:
            self._specs_by_config[config] = {spec["id"]: spec for spec in json.loads(self.lake("list", "--json"))}
        return self._specs_by_config[config]

    def spec(self, dataset):
        return self.specs()[dataset]

    def many_table_spec(self, dataset):
        """Returns the spec that the local backend sends for a many-table dataset."""
        return json.loads(subprocess.check_output([*_PRINT_MANY_TABLE_SPEC, self.folder, dataset], cwd=CHECKOUT))

    def run(self, dataset, date="2026-01-01", source=None, run_id=None, **options):
        run_id = run_id or new_run_id()
        run = Run(str(self.warehouse), run_id, source=source and str(source), **run_times(date, ""), **options)
        return self.run_job(self.spec(dataset), run)

    def run_job(self, spec, run):
        return run_job(self.spark, spec, run)

    def answer(self, command, **request):
        return answer(command, **request)

    def backfill(self, target, given=None, first="", last="9999", skip_failed=False, leave_out=(), **options):
        """
        Plans and runs a backfill as the CLI does. Returns the results by dataset, or the planner's error message.

        `given` maps dates to files or URLs. Without it, the snapshots come from raw. A gold target is rebuilt.
        """
        rebuild = target.startswith("gold/")
        dates = given and list(given)
        request = (
            {"first": first, "targets": [target]} if rebuild else {"given": {target: dates}, "span": [first, last]}
        )
        if self.checkout != CHECKOUT:
            # The planners of earlier releases take one target.
            request = {"target": target} | ({"first": first} if rebuild else request | {"given": dates})
        # The planners of earlier releases accept none of these options, so each is sent only when it is set.
        flags = {name: True for name in ("changes_only", "latest_files") if options.pop(name, False)}
        request |= flags | ({"force": True} if rebuild and options.get("force") else {})
        request |= {"warehouse": str(self.warehouse), "specs": list(self.specs().values())}
        planned = self.answer("rebuild" if rebuild else "backfill", **request)
        if "error" in planned:
            return planned["error"]
        snapshots = {
            date: {"url": item, "files": {}}
            if isinstance(item, str)
            else {"url": None, "files": {item.name: str(item)}}
            for date, item in (given or {}).items()
        }
        plan = {"series": list(planned["answer"]), "rebuild": rebuild, "skip_failed": skip_failed, "warehouse": None}
        plan |= {"first": first if rebuild else "", "changes_only": "changes_only" in flags}
        run_id, results = new_run_id(), {}
        for name, part in planned["answer"].items():
            if name in leave_out:
                continue
            job_plan = plan | part | {"given": snapshots if name == target else {}}
            run = Run(str(self.warehouse), run_id, dt.date.today(), action="backfill", backfill=job_plan, **options)
            results[name] = self.run_job(self.spec(name), run)
        return results

    def import_from(self, tool, target, source, dry_run=False, **options):
        reading = next(item["source"]["reading"] for item in self.specs().values() if item["source"]) | {
            "skip_lines": 0
        }
        plan = {"tool": tool, "source": str(source), "columns": {}, "start": None, "repair": False, "reading": reading}
        plan |= {"backslashes": None, "upstream": list(self.specs().values()), **options}
        return self.run(target, action="import", importing=plan, dry_run=dry_run)

    def load(self, *datasets, **options):
        """Runs datasets that must succeed, and returns the last dataset's result."""
        for dataset in datasets:
            result = self.run(dataset, **options)
            assert result["status"] == "succeeded", result["reason"]
        return result

    def refusal(self, dataset, **options):
        result = self.run(dataset, **options)
        assert result["status"] == "failed"
        assert "\tat " not in result["reason"] and "Traceback" not in result["reason"]
        return result["reason"]

    def query(self, sql):
        return [tuple(row.values()) for row in json.loads(self.lake("query", sql, "--format=json"))]

    def table(self, path):
        return self.spark.read.format("delta").load(f"{self.warehouse}/{path}")

    def rows(self, path, *columns):
        return sorted((tuple(row) for row in self.table(path).select(*columns).collect()), key=repr)

    def log(self, path):
        """Returns the actions of each commit in the Delta log."""
        commits = sorted((self.warehouse / path / "_delta_log").glob("*.json"))
        return [[json.loads(line) for line in commit.read_text().splitlines()] for commit in commits]
