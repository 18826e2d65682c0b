"""Evaluates the datasets in run order. A dataset reads the planned rows of the changed datasets before it."""

import datetime as dt
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from pyspark.sql import DataFrame, SparkSession

from local.plan.bronze import read_latest_raw, read_local_source
from local.plan.compare_history import compare_history
from local.plan.compare_rows import compare_rows, describe_new_table
from local.plan.compile import CompileError, compile_checks, compile_fetch_script, to_plan_error
from local.plan.tables import PlannedTables
from medallion_lake.errors import LakeError, redacting_values
from medallion_lake.history.changes.rows import ARRIVAL_COLUMN
from medallion_lake.history.grain import GRAINS
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.columns import require_storable, without_timestamp_ntz
from runtime.actions.log_redaction import redacted_logs
from runtime.checks.row_checks import check_rows, describe_unknown_pii_column, expectation_warnings
from runtime.fingerprints.code import hash_code, hash_expectations
from runtime.fingerprints.fingerprint import UNKNOWN_CODE, Fingerprint
from runtime.result import CodeStatus, DatasetPlan, TablePlan
from runtime.sources.batch import SourceBatch
from runtime.sources.tables.incremental import transform_new_rows
from runtime.sources.tables.snapshots import derive_rows
from runtime.spec import JobSpec, Run, history_spec, is_bronze, stream_spec
from runtime.transforms.execute import isolated_session
from runtime.writers.keyed import deduplicate_keys, without_keys

log = logging.getLogger(__name__)


class PlanEvaluator:
    def __init__(self, spark: SparkSession, warehouse: str, specs: list[JobSpec], scratch: str) -> None:
        self._spark = spark
        self._warehouse = warehouse
        self._scratch = scratch
        self._specs = {spec["id"]: spec for spec in specs}
        self._tables = PlannedTables(spark, warehouse)

    def evaluate(self, dataset: str, *, is_selected: bool, local_source: str | None) -> DatasetPlan:
        """
        Call this for every dataset in run order. One that is not selected only supplies its stored rows or its columns.

        `local_source` is a sample or a file on this disk, from which a bronze dataset's columns can be read.
        """
        spec = self._specs[dataset]
        plan = DatasetPlan(id=dataset, status="unchanged", code="unchanged", tables=[], warnings=list(spec["warnings"]))
        with self._redacting(spec):
            try:
                run = self._run_for(spec, plan)
                plan["code"] = self._compare_code(spec)
                has_new_inputs = any(self._tables.is_changed(source["path"]) for source in spec["inputs"])
                needs_rows = is_selected and (plan["code"] != "unchanged" or (has_new_inputs and not is_bronze(spec)))
                if is_bronze(spec):
                    self._evaluate_bronze(spec, run, plan, needs_rows, local_source)
                else:
                    self._evaluate_derived(spec, run, plan, needs_rows)
            except Exception as error:
                plan |= {"status": "failed", "error": to_plan_error(error)}
                log.error("%s: %s", dataset, plan["error"]["message"], exc_info=not spec["pii_columns"])
        return plan

    @contextmanager
    def _redacting(self, spec: JobSpec) -> Iterator[None]:
        with ExitStack() as redaction:
            if spec["pii_columns"]:
                redaction.enter_context(redacting_values())
                redaction.enter_context(redacted_logs(self._spark))
            yield

    def _run_for(self, spec: JobSpec, plan: DatasetPlan) -> Run:
        """The run is for the latest date that the dataset or an input has, so that only the code makes a difference."""
        inputs = [] if is_bronze(spec) else spec["inputs"]
        dates = [date for table in (*spec["tables"], *inputs) for date in self._tables.loads(table["path"]).dates[-1:]]
        date = GRAINS[spec["grain"]].truncate(max(dates, default=dt.datetime.now(dt.UTC).date().isoformat()))
        moment = date if spec["grain"] == "timestamp" else None
        day = dt.date.fromisoformat(date[:10])
        return Run(
            self._warehouse, "plan", day, dry_run=True, progress=_ignore, warnings=plan["warnings"], moment=moment
        )

    def _compare_code(self, spec: JobSpec) -> CodeStatus:
        path = spec["tables"][0]["path"]
        if not self._tables.load_log(path).exists:
            return "new"
        if is_bronze(spec) and stream_spec(spec):
            # A stream's messages are not kept in raw, so no new config can be tried on them.
            return "unchanged"
        load = self._tables.loads(path).newest
        recorded = Fingerprint.of(load) if load else None
        if not recorded or recorded.code == UNKNOWN_CODE:
            return "unknown"
        is_same = (recorded.code, recorded.expectations) == (hash_code(spec), hash_expectations(spec))
        return "unchanged" if is_same else "changed"

    def _evaluate_bronze(
        self, spec: JobSpec, run: Run, plan: DatasetPlan, needs_rows: bool, local_source: str | None
    ) -> None:
        compile_fetch_script(spec)
        scratch = f"{self._scratch}/{spec['id']}"
        if plan["code"] == "new":
            plan["status"] = "new"
            self._tables.declare_columns(spec, read_local_source(self._spark, spec, run, local_source, scratch))
        elif needs_rows and (batches := read_latest_raw(spec, run, self._tables, scratch)):
            self._compare(spec, run, plan, batches)
            return
        for table in spec["tables"]:
            with self._tolerating_unknown_columns(plan, [table["path"]]):
                compile_checks(self._tables.rows(table["path"]), spec, table, run)

    def _evaluate_derived(self, spec: JobSpec, run: Run, plan: DatasetPlan, needs_rows: bool) -> None:
        table = spec["tables"][0]
        paths = [source["path"] for source in spec["inputs"]]
        inputs = self._tables.as_inputs(spec, run)
        if plan["code"] == "new":
            plan["status"] = "new"
        with self._tolerating_unknown_columns(plan, paths), isolated_session(self._spark, spec["transform"]):
            if stream := next((source for source in spec["inputs"] if source["gained"]), None):
                rows = transform_new_rows(spec, run, inputs, stream, inputs[stream["view"]])
            else:
                rows = derive_rows(self._spark, spec, run, inputs)
            compile_checks(rows, spec, table, run)
            if needs_rows and all(map(self._tables.has_rows, paths)):
                self._compare(spec, run, plan, [SourceBatch(table, pinned_on_disk(rows), None)])
                return
            if plan["code"] == "new":
                self._tables.infer_columns(spec, run, rows, is_complete=all(map(self._tables.is_complete, paths)))
            elif needs_rows:
                plan["status"] = "unchecked"
                plan["warnings"].append("An input has never been loaded, so the code was compiled but not run.")

    @contextmanager
    def _tolerating_unknown_columns(self, plan: DatasetPlan, paths: list[str]) -> Iterator[None]:
        """An error about a column is no finding if the column may exist in data that has not been seen."""
        try:
            yield
        except LakeError as error:
            found = CompileError.of(error)
            has_data = all(map(self._tables.has_rows, paths))
            knows_columns = all(map(self._tables.is_complete, paths))
            if has_data or found.is_certain or (knows_columns and not found.may_need_rows):
                raise
            plan["status"] = "unchecked"
            plan["warnings"].append(
                f"It could be checked only in part, because not every input has been loaded. {error}".splitlines()[0]
            )

    def _compare(self, spec: JobSpec, run: Run, plan: DatasetPlan, batches: list[SourceBatch]) -> None:
        columns = [name for batch in batches for name in batch.rows.columns]
        if not stream_spec(spec) and (message := describe_unknown_pii_column(spec, columns)):
            raise LakeError(message)
        plan["run_date"] = run.load_date
        for batch in batches:
            compile_checks(batch.rows, spec, batch.table, run)
            checked = check_rows(batch, spec, run)
            run.warnings.extend(expectation_warnings(batch.table, checked.expectations, checked.read))
            plan["tables"].append(self._compare_table(spec, run, plan, replace(batch, rows=checked.rows)))
        if plan["status"] != "new" and any(table["is_changed"] for table in plan["tables"]):
            plan["status"] = "changed"
        own_dates = self._tables.loads(spec["tables"][0]["path"]).dates
        if own_dates and own_dates[-1] < run.load_date and plan["status"] == "changed":
            run.warnings.append(f"Its last load is for {own_dates[-1]}, so some differences may come from newer data.")

    def _compare_table(self, spec: JobSpec, run: Run, plan: DatasetPlan, batch: SourceBatch) -> TablePlan:
        name, path = batch.table["name"], batch.table["path"]
        load_log = self._tables.load_log(path)
        if history_spec(spec):
            result, rows = compare_history(batch.rows, spec, run, load_log, plan)
        else:
            stored = load_log.table.toDF() if load_log.table else None
            rows = pinned_on_disk(_table_after(spec, batch.rows, stored))
            result = compare_rows(name, stored, rows, spec) if stored else describe_new_table(name, rows)
        if result["is_changed"]:
            self._tables.replace_rows(path, rows)
        return result


def _table_after(spec: JobSpec, rows: DataFrame, stored: DataFrame | None) -> DataFrame:
    """Returns the rows that a table without history would hold after a load of `rows`."""
    stream = stream_spec(spec)
    if stream and (key := stream["key_columns"]):
        rows = deduplicate_keys(rows, key, spec["masked_columns"])
        if stored and not any(source["gained"] for source in spec["inputs"]):
            rows = without_keys(stored, rows, key).unionByName(rows, allowMissingColumns=True)
    rows = rows.drop(ARRIVAL_COLUMN)
    require_storable(rows.schema)
    return rows if spec["write"]["mode"] == "merge" else without_timestamp_ntz(rows)


def _ignore(_: str) -> None:
    pass
