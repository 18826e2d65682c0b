"""One case: its files, through the dataset's reader or transform and its expectations, against what is expected."""

import datetime as dt
import logging
import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from pyspark.sql import SparkSession

from local.cases.expected import Found, compare
from local.cases.inputs import Input
from local.cases.values import Row, rows_of
from local.cases.versions import Versions
from medallion_lake.errors import LakeError, describe
from medallion_lake.tables.columns import require_storable
from runtime.checks.row_checks import check, warnings_of
from runtime.result import CaseResult
from runtime.sources.batch import Candidate
from runtime.sources.cdc.change_columns import change_rows
from runtime.sources.extract import extract
from runtime.sources.tables.inputs import Tables
from runtime.sources.tables.snapshots import derived
from runtime.spec import CaseSpec, JobSpec, Run
from runtime.transforms.known_columns import Columns

log = logging.getLogger(__name__)


def run_case(spark: SparkSession, columns: Columns, case: CaseSpec) -> CaseResult:
    spec = columns.specs[case["dataset"]]
    spec = spec | {"vars": spec["vars"] | case["vars"]}
    trial = _Trial(spark, spec, case)
    result = CaseResult(dataset=spec["id"], case=case["name"], status="passed", differences=[], warnings=trial.warnings)
    try:
        found = trial.outcome(columns)
        for table, name in case["expected"].items() if found else ():
            if difference := compare(found[table], Path(case["folder"]), name, case["update"]):
                result["differences"].append(difference)
                result["status"] = "updated" if case["update"] else "failed"
    except Exception as error:
        log.exception("%s failed", case["folder"])
        result |= {"status": "failed", "reason": describe(error)}
    return result


class _Trial:
    def __init__(self, spark: SparkSession, spec: JobSpec, case: CaseSpec) -> None:
        self.spark, self.spec, self.case, self.folder = spark, spec, case, Path(case["folder"])
        self.warnings: list[str] = []
        self._found: dict[str, Found] = {}
        self._versions = Versions(spec) if spec["write"]["mode"] == "history" else None

    def outcome(self, columns: Columns) -> dict[str, Found]:
        """Each table after the last snapshot. There are none if the load failed as the case says that it should."""
        wanted = self.case["error"]
        # The case's own files are read between the loads, so a fault in them is never the error that it expects.
        for load in self._of_files() if self.spec["source"] else self._of_tables(columns):
            try:
                load()
            except Exception as error:
                if wanted and wanted in describe(error):
                    return {}
                raise
        if wanted:
            raise LakeError(f'The load succeeded, but case.json expects an error with "{wanted}".')
        return self._found

    def _run(self, date: str, warehouse: str = "") -> Run:
        moment = date if self.spec["grain"] == "timestamp" else None
        return Run(warehouse, "test", dt.date.fromisoformat(date), warnings=self.warnings, moment=moment)

    def _of_files(self) -> Iterator[Callable[[], object]]:
        """A folder stands for what a download or a fetch.py would have brought."""
        for snapshot in self.case["snapshots"]:
            if not (files := self.case["files"] | snapshot["files"]):
                raise LakeError("The case has no file to read. Put one there, as the source would give it.")
            with TemporaryDirectory() as warehouse, TemporaryDirectory() as source:
                for name, path in files.items():
                    copy = shutil.copytree if (self.folder / path).is_dir() else shutil.copyfile
                    copy(self.folder / path, Path(source, name))
                run = replace(self._run(snapshot["date"], warehouse), source=source)
                yield partial(extract, self.spark, self.spec, run, partial(self._take, run))

    def _of_tables(self, columns: Columns) -> Iterator[Callable[[], object]]:
        types = self.case["types"]
        inputs = {
            it["view"]: Input(self.spark, columns, it, types.get(it["view"], {}), self.warnings)
            for it in self.spec["inputs"]
        }
        for view, name in self.case["files"].items():
            inputs[view].take(self.folder, name, None)
        for snapshot in self.case["snapshots"]:
            run, tables = self._run(snapshot["date"]), Tables()
            for view, name in snapshot["files"].items():
                inputs[view].take(self.folder, name, run)
            for each in inputs.values():
                tables.add(each.source, each.frame(), run.until)
            yield partial(self._derive, run, tables)

    def _derive(self, run: Run, tables: Tables) -> None:
        with derived(self.spark, self.spec, run, tables) as rows:
            self._take(run, [Candidate(self.spec["tables"][0], rows, None)])

    def _take(self, run: Run, candidates: list[Candidate]) -> None:
        for candidate in candidates:
            # A case has a few rows on purpose.
            rules = [each for each in candidate.table["expectations"] if not each["min_rows"]]
            table = candidate.table | {"expectations": rules}
            checked = check(replace(candidate, table=table), self.spec, run)
            self.warnings += warnings_of(table, checked.expectations, checked.read)
            if self._versions:
                if changes := change_rows(checked.rows, self.spec, run):
                    self._versions.load_changes(changes, run)
                else:
                    self._versions.load(checked.rows, run)
                self._found[table["name"]] = Found(self._versions.schema, self._versions.rows)
            else:
                require_storable(checked.rows.schema)
                rows = [row for (row,) in rows_of(checked.rows)]
                self._found[table["name"]] = Found(checked.rows.schema, self._with_earlier(table["name"], rows))

    def _with_earlier(self, table: str, rows: list[Row]) -> list[Row]:
        """Each date's rows are a batch of a table that adds to what it has."""
        write = self.spec["write"]
        if write["mode"] != "stream":
            return rows
        rows = [*(self._found[table].rows if table in self._found else []), *rows]
        key = [name.lower() for name in write["key_columns"]]
        return list({repr([row.get(name) for name in key]): row for row in rows}.values()) if key else rows
