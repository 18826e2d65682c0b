"""Runs a case's files through the dataset's reader or transform and its expectations, and compares the result."""

import datetime as dt
import logging
import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from pyspark.sql import SparkSession

from local.cases.case_inputs import CaseInput
from local.cases.expected import ActualTable, compare
from local.cases.values import CaseRow, collect_rows
from local.cases.versions import InMemoryHistory
from medallion_lake.errors import LakeError, describe_error
from medallion_lake.tables.columns import require_storable
from runtime.checks.row_checks import check_rows, expectation_warnings
from runtime.result import CaseResult
from runtime.sources.batch import SourceBatch
from runtime.sources.cdc.change_columns import to_change_rows
from runtime.sources.extract import extract
from runtime.sources.tables.inputs import InputTables
from runtime.sources.tables.snapshots import open_derived_rows
from runtime.spec import CaseSpec, JobSpec, Run, history_spec, is_bronze, stream_spec
from runtime.transforms.known_columns import ColumnResolver

log = logging.getLogger(__name__)


def run_case(spark: SparkSession, columns: ColumnResolver, case: CaseSpec) -> CaseResult:
    spec = columns.specs[case["dataset"]]
    spec = spec | {"vars": spec["vars"] | case["vars"]}
    runner = _CaseRunner(spark, spec, case)
    result = CaseResult(
        dataset=spec["id"], case=case["name"], status="passed", differences=[], warnings=runner.warnings
    )
    try:
        actual = runner.run_loads(columns)
        expected_files = case["expected"] if actual else {}
        for table, name in expected_files.items():
            if difference := compare(actual[table], Path(case["folder"]), name, case["update"]):
                result["differences"].append(difference)
                result["status"] = "updated" if case["update"] else "failed"
    except Exception as error:
        log.exception("%s failed", case["folder"])
        result |= {"status": "failed", "reason": describe_error(error)}
    return result


class _CaseRunner:
    def __init__(self, spark: SparkSession, spec: JobSpec, case: CaseSpec) -> None:
        self.spark = spark
        self.spec = spec
        self.case = case
        self.folder = Path(case["folder"])
        self.warnings: list[str] = []
        self._actual: dict[str, ActualTable] = {}
        self._versions = InMemoryHistory(spec) if history_spec(spec) else None

    def run_loads(self, columns: ColumnResolver) -> dict[str, ActualTable]:
        """
        Runs the loads, and returns each table after the last one. Returns no tables if the expected error occurred.
        """
        expected_error = self.case["error"]
        # The case's files are read by the generator, outside the `try`, so that a mistake in them cannot count as the
        # expected error.
        loads = self._file_loads() if is_bronze(self.spec) else self._table_loads(columns)
        for load in loads:
            try:
                load()
            except Exception as error:
                if expected_error and expected_error in describe_error(error):
                    return {}
                raise
        if expected_error:
            raise LakeError(f'The load succeeded, but case.json expects an error with "{expected_error}".')
        return self._actual

    def _make_run(self, date: str, warehouse: str = "") -> Run:
        moment = date if self.spec["grain"] == "timestamp" else None
        return Run(warehouse, "test", dt.date.fromisoformat(date), warnings=self.warnings, moment=moment)

    def _file_loads(self) -> Iterator[Callable[[], object]]:
        """
        Yields a bronze dataset's loads. A folder replaces the files that a download or a fetch.py would have saved.
        """
        for snapshot in self.case["snapshots"]:
            if not (files := self.case["files"] | snapshot["files"]):
                raise LakeError("The case has no file to read. Add a file in the source's format to its folder.")
            with TemporaryDirectory() as warehouse, TemporaryDirectory() as source:
                for name, path in files.items():
                    copy = shutil.copytree if (self.folder / path).is_dir() else shutil.copyfile
                    copy(self.folder / path, Path(source, name))
                run = replace(self._make_run(snapshot["date"], warehouse), source=source)
                yield partial(extract, self.spark, self.spec, run, partial(self._check_and_store, run))

    def _table_loads(self, columns: ColumnResolver) -> Iterator[Callable[[], object]]:
        types = self.case["types"]
        inputs = {
            source["view"]: CaseInput(self.spark, columns, source, types.get(source["view"], {}), self.warnings)
            for source in self.spec["inputs"]
        }
        for view, name in self.case["files"].items():
            inputs[view].load_file(self.folder, name, None)
        for snapshot in self.case["snapshots"]:
            run = self._make_run(snapshot["date"])
            tables = InputTables()
            for view, name in snapshot["files"].items():
                inputs[view].load_file(self.folder, name, run)
            for case_input in inputs.values():
                tables.add(case_input.source, case_input.to_dataframe(), run.read_as_of)
            yield partial(self._transform, run, tables)

    def _transform(self, run: Run, tables: InputTables) -> None:
        with open_derived_rows(self.spark, self.spec, run, tables) as rows:
            self._check_and_store(run, [SourceBatch(self.spec["tables"][0], rows, None)])

    def _check_and_store(self, run: Run, candidates: list[SourceBatch]) -> None:
        for candidate in candidates:
            # A case has few rows by design, so `min_rows` expectations are skipped.
            rules = [rule for rule in candidate.table["expectations"] if not rule["min_rows"]]
            table = candidate.table | {"expectations": rules}
            checked = check_rows(replace(candidate, table=table), self.spec, run)
            self.warnings += expectation_warnings(table, checked.expectations, checked.read)
            if self._versions:
                if changes := to_change_rows(checked.rows, self.spec, run):
                    self._versions.load_changes(changes, run)
                else:
                    self._versions.load(checked.rows, run)
                self._actual[table["name"]] = ActualTable(self._versions.schema, self._versions.rows)
            else:
                require_storable(checked.rows.schema)
                rows = [row for (row,) in collect_rows(checked.rows)]
                self._actual[table["name"]] = ActualTable(
                    checked.rows.schema, self._merge_with_earlier_batches(table["name"], rows)
                )

    def _merge_with_earlier_batches(self, table: str, rows: list[CaseRow]) -> list[CaseRow]:
        """For an append or upsert table, combines this date's batch with the rows of earlier dates."""
        stream = stream_spec(self.spec)
        if not stream:
            return rows
        rows = [*(self._actual[table].rows if table in self._actual else []), *rows]
        key = [name.lower() for name in stream["key_columns"]]
        return list({repr([row.get(name) for name in key]): row for row in rows}.values()) if key else rows
