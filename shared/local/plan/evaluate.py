"""Evaluates the datasets in run order. A dataset reads the planned rows of the changed datasets before it."""

import datetime as dt
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from pyspark.sql import DataFrame, SparkSession

from local.plan.bronze import list_latest_raw, read_local_source, read_raw
from local.plan.compare_history import compare_history
from local.plan.compare_rows import columns_to_mask, compare_columns, compare_rows, describe_new_table
from local.plan.compile import compile_checks, compile_fetch_script, is_certain, may_need_rows, to_plan_error
from local.plan.result import CodeStatus, DatasetPlan, TablePlan
from local.plan.tables import PlannedTables
from medallion_lake.errors import LakeError, redacting_values
from medallion_lake.history.changes.rows import ARRIVAL_COLUMN
from medallion_lake.history.grain import GRAINS
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.columns import require_storable, without_timestamp_ntz
from medallion_lake.tables.plain import require_no_history
from runtime.actions.log_redaction import redacted_logs
from runtime.checks.row_checks import check_rows, describe_unknown_pii_column, expectation_warnings
from runtime.fingerprints.code import hash_code, hash_download, hash_expectations
from runtime.fingerprints.fingerprint import Fingerprint
from runtime.sources.batch import SourceBatch
from runtime.sources.tables.incremental import transform_new_rows
from runtime.sources.tables.snapshots import derive_rows
from runtime.spec import JobSpec, Run, history_spec, is_bronze, needs_redaction, stream_spec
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
                needs_rows = is_selected and (plan["code"] != "unchanged" or self._has_new_inputs(spec))
                if is_bronze(spec):
                    self._evaluate_bronze(spec, run, plan, needs_rows, local_source)
                else:
                    self._evaluate_derived(spec, run, plan, needs_rows)
            except Exception as error:
                plan |= {"status": "failed", "error": to_plan_error(error)}
                log.error("%s: %s", dataset, plan["error"]["message"], exc_info=not needs_redaction(spec))
        if reason := self._why_uncertain(spec):
            _mark_unchecked(plan, reason)
        if reason or plan["status"] in ("failed", "unchecked"):
            self._tables.mark_uncertain(spec)
        return plan

    @contextmanager
    def _redacting(self, spec: JobSpec) -> Iterator[None]:
        with ExitStack() as redaction:
            if needs_redaction(spec):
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

    def _recorded(self, path: str) -> Fingerprint | None:
        """Returns the fingerprint of the table's latest date, which a late load does not change."""
        loads = self._tables.loads(path)
        load = loads.on(loads.dates[-1]) if loads.dates else None
        return Fingerprint.of(load) if load and load.fingerprint else None

    def _compare_code(self, spec: JobSpec) -> CodeStatus:
        paths = [table["path"] for table in spec["tables"] if self._tables.load_log(table["path"]).exists]
        if not paths:
            return "new"
        if is_bronze(spec) and stream_spec(spec):
            # A stream's messages are not kept in raw, so no new config can be tried on them.
            return "unchanged"
        if not (recorded := self._recorded(paths[0])):
            return "unknown"
        is_same = (recorded.code, recorded.expectations) == (hash_code(spec), hash_expectations(spec))
        return "unchanged" if is_same else "changed"

    def _has_new_inputs(self, spec: JobSpec) -> bool:
        """An input's new code may be part of this plan, or may have loaded the input without reaching this dataset."""
        if is_bronze(spec):
            return False
        recorded = self._recorded(spec["tables"][0]["path"])
        for source in spec["inputs"]:
            loaded = None if source["history"] or source["gained"] else self._recorded(source["path"])
            codes = loaded.upstream_code | {source["dataset"]: loaded.code} if loaded else {}
            is_behind = recorded and any(recorded.upstream_code.get(name, code) != code for name, code in codes.items())
            if is_behind or self._tables.is_changed(source["path"]):
                return True
        return False

    def _why_uncertain(self, spec: JobSpec) -> str | None:
        if is_bronze(spec):
            recorded = self._recorded(spec["tables"][0]["path"])
            has_new_source = recorded and recorded.download != hash_download(spec)
            return "Its URL, query or fetch.py has changed, and a plan downloads nothing." if has_new_source else None
        names = [source["dataset"] for source in spec["inputs"] if self._tables.is_uncertain(source["path"])]
        return f"It reads {names[0]}, whose next rows are not known." if names else None

    def _evaluate_bronze(
        self, spec: JobSpec, run: Run, plan: DatasetPlan, needs_rows: bool, local_source: str | None
    ) -> None:
        compile_fetch_script(spec)
        scratch = f"{self._scratch}/{spec['id']}"
        if plan["code"] == "new":
            plan["status"] = "new"
            self._tables.declare_columns(spec, read_local_source(self._spark, spec, run, local_source, scratch))
        elif needs_rows:
            try:
                files = list_latest_raw(spec, run, self._tables)
            except LakeError as error:
                _mark_unchecked(plan, f"Its config could not be tried on its latest files. {error}")
            else:
                self._compare(spec, run, plan, read_raw(spec, run, self._tables, files, scratch))
                return
        for table in spec["tables"]:
            with self._tolerating_unknown_columns(plan, [table["path"]]):
                compile_checks(self._tables.rows(table["path"]), spec, table, run)
        paths = [table["path"] for table in spec["tables"]]
        self._require_pii_columns(spec, paths, [name for path in paths for name in self._tables.rows(path).columns])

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
            self._require_pii_columns(spec, paths, rows.columns)
            if not history_spec(spec):
                require_no_history(self._tables.load_log(table["path"]), run.locate(table["path"]))
            if needs_rows and all(map(self._tables.has_rows, paths)):
                self._compare(spec, run, plan, [SourceBatch(table, pinned_on_disk(rows), None)])
                return
            if plan["code"] == "new":
                self._tables.infer_columns(spec, run, rows, is_complete=all(map(self._tables.is_complete, paths)))
            elif needs_rows:
                _mark_unchecked(plan, "An input has never been loaded, so the code was compiled but not run.")

    def _require_pii_columns(self, spec: JobSpec, paths: list[str], columns: list[str]) -> None:
        """`paths` are the columns' tables or inputs. A stream may get a column later, so its load only warns."""
        is_checked = all(map(self._tables.is_complete, paths)) and not stream_spec(spec)
        if is_checked and (message := describe_unknown_pii_column(spec, columns)):
            raise LakeError(message)

    @contextmanager
    def _tolerating_unknown_columns(self, plan: DatasetPlan, paths: list[str]) -> Iterator[None]:
        """Turns an error into a warning if the columns or rows that the plan cannot see might make it go away."""
        try:
            yield
        except LakeError as error:
            knows_columns = all(map(self._tables.is_complete, paths))
            has_rows = all(map(self._tables.has_rows, paths))
            if is_certain(error) or (knows_columns and (has_rows or not may_need_rows(error))):
                raise
            _mark_unchecked(plan, f"Its inputs are not fully known, so this may be no error: {error}".splitlines()[0])

    def _compare(self, spec: JobSpec, run: Run, plan: DatasetPlan, batches: list[SourceBatch]) -> None:
        if is_bronze(spec):
            self._require_pii_columns(spec, [], [name for batch in batches for name in batch.rows.columns])
        plan["run_date"] = run.load_date
        for batch in batches:
            compile_checks(batch.rows, spec, batch.table, run)
            stored = self._tables.rows(batch.table["path"]).schema.fields
            masked = columns_to_mask(spec, stored, compare_columns(stored, batch.rows.drop("__origin").schema.fields))
            checked = check_rows(batch, spec | {"masked_columns": masked}, run)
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


def _mark_unchecked(plan: DatasetPlan, reason: str) -> None:
    """A change or an error that the plan did find is more important than what it could not check."""
    if plan["status"] in ("unchanged", "new"):
        plan["status"] = "unchecked"
    plan["warnings"].append(reason)


def _ignore(_: str) -> None:
    pass
