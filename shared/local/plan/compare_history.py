"""Works out which keys of a history the current code would give a new version, with the planner of a real load."""

from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from local.plan.compare_rows import columns_to_mask, compare_columns
from local.plan.result import ColumnPlan, DatasetPlan, KeyCountsPlan, TablePlan
from medallion_lake.errors import LakeError
from medallion_lake.history.changes.rows import ChangeRows
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.period import Period
from medallion_lake.history.preview import HistoryPreview
from medallion_lake.history.schema import AUDIT_COLUMNS, StoredHistory
from medallion_lake.history.schema_evolution import SchemaPlan, plan_schema, select_columns
from medallion_lake.history.snapshot import explain, guards
from medallion_lake.history.snapshot.diff import Diff, compare
from medallion_lake.history.write_edits import apply_edits
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.gold import holds_history
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import Entry
from runtime.history_config import history_config
from runtime.sources.cdc.change_columns import to_change_rows
from runtime.spec import JobSpec, Run


def compare_history(
    rows: DataFrame, spec: JobSpec, run: Run, load_log: LoadLog, plan: DatasetPlan
) -> tuple[TablePlan, DataFrame]:
    """Returns the differences, and all versions as they would be after the load. May set the plan's `rebuild`."""
    config = history_config(spec)
    if changes := to_change_rows(rows, spec, run):
        rows = _current_rows(changes, config, run)
        config = replace(config, business_columns=changes.business_columns())
    incoming, config = select_columns(rows, config, ["active_from"] if changes else [])
    fields = incoming.drop("active_from").schema.fields
    stored = StoredHistory.of(load_log.table) if load_log.table else None
    old_fields = stored.history_schema([]).values if stored else []
    new_names = config.renames.new_names_for(field.name for field in old_fields)
    renamed = stored.rows.withColumnsRenamed(new_names).drop(*AUDIT_COLUMNS).schema.fields if stored else []
    columns = compare_columns(renamed, fields)
    config = replace(config, pii_columns=columns_to_mask(spec, renamed, columns))

    try:
        schema_plan = _plan_schema(
            incoming.drop("active_from"), config, stored, load_log, run.locate(spec["tables"][0]["path"])
        )
    except LakeError as error:
        if not stored:
            raise
        # A load would be refused, so the comparison continues with an empty history, which is where a rebuild starts.
        plan["refusal"] = str(error)
        schema_plan = plan_schema(incoming.drop("active_from"), config)
    is_partial_file = changes and not any(source["gained"] for source in spec["inputs"])
    if is_partial_file and schema_plan.stored:
        schema_plan = replace(schema_plan, snapshot=_with_other_keys(incoming, schema_plan, schema_plan.stored))

    schema = schema_plan.schema
    # Changes can be dated in the future, and the comparison has to cover every current version.
    period = Period.starting_at(config.time_grain, run.load_date, [] if changes else load_log.dates)
    diff = compare(
        pinned_on_disk(schema_plan.snapshot), schema_plan.stored, schema, period, expected_keys=1, cache=None
    )
    assert diff
    guards.require_unique_keys(diff, schema)
    in_effect = schema_plan.stored.filter(period.in_effect()) if schema_plan.stored else None
    pairs = partial(explain.changed_pairs, diff, in_effect, schema)
    if not changes and "refusal" not in plan:
        try:
            guards.check_snapshot(diff, pairs, schema_plan, is_late=False, config=config, force=False)
        except LakeError as error:
            plan["refusal"] = str(error)

    changed_columns = dict(explain.count_changed_columns(pairs(), schema)) if diff.changed else {}
    if in_effect:
        columns = [column for column in columns if _affects_history(column, schema_plan, diff, changed_columns)]
    result = TablePlan(
        name=spec["tables"][0]["name"],
        is_changed=bool(columns or diff.touched or schema_plan.rewrites),
        columns=columns,
        rewrites=schema_plan.rewrites,
        examples=explain.describe_examples(diff, in_effect, schema) if in_effect else [],
    )
    if in_effect or not stored:
        result["keys"] = _key_counts(diff, changed_columns)
    if stored and (diff.new or diff.changed or diff.expired):
        plan["rebuild"] = f"lake rebuild {spec['id']}"
    if changes and schema_plan.stored:
        # New code applies only to the changes that arrive later, so the readers would see the versions as they are.
        return result, schema_plan.stored
    return result, pinned_on_disk(apply_edits(schema_plan, diff.edits, Entry(run.load_date, run.run_id)))


def _affects_history(column: ColumnPlan, schema_plan: SchemaPlan, diff: Diff, changed_columns: dict[str, int]) -> bool:
    """A history keeps every column and the widest type that it has had, so it may differ from its input for good."""
    stored = {field.name.lower(): field for field in schema_plan.schema.struct_type}[column["name"].lower()]
    if column["change"] == "retyped":
        return stored.dataType.simpleString() != column["old_type"]
    if column["change"] == "removed":
        return stored.name in changed_columns or bool(diff.refreshed and stored in schema_plan.schema.untracked)
    return True


def _plan_schema(
    incoming: DataFrame, config: HistoryConfig, stored: StoredHistory | None, load_log: LoadLog, path: str
) -> SchemaPlan:
    if stored and not holds_history(load_log):
        raise LakeError(f"{path} holds a table without history. Delete it, or give the history a new name.")
    if stored and load_log.last and load_log.last.business_key:
        guards.require_same_key(load_log.last.business_key, stored.rows.columns, config, path)
    return plan_schema(incoming, config, stored, max(load_log.dates, default=None))


def _current_rows(changes: ChangeRows, config: HistoryConfig, run: Run) -> DataFrame:
    """Returns the current versions of a history that had received only these changes."""
    versions = HistoryPreview(config).apply_changes(changes, run.load_date)
    return versions.filter("status = 'current'").drop("active_to", "status")


def _with_other_keys(incoming: DataFrame, schema_plan: SchemaPlan, stored: DataFrame) -> DataFrame:
    """Completes the rows of a partial file to a snapshot. A key keeps its stored version if that began later."""
    schema = schema_plan.schema

    def candidates(rows: DataFrame, is_incoming: bool) -> DataFrame:
        aligned = rows.to(schema.struct_type.add(rows.schema["active_from"]))
        rank = F.struct(F.col("active_from").cast("timestamp"), F.lit(is_incoming))
        return aligned.select(schema.key_struct(), schema.row_struct(), rank.alias("rank"))

    both = candidates(incoming, is_incoming=True).union(
        candidates(stored.filter("status = 'current'"), is_incoming=False)
    )
    return both.groupBy("key").agg(F.max_by("row", "rank").alias("row")).select("row.*")


def _key_counts(diff: Diff, changed_columns: dict[str, int]) -> KeyCountsPlan:
    return KeyCountsPlan(
        new=diff.new,
        changed=diff.changed,
        expired=diff.expired,
        unchanged=diff.unchanged,
        refreshed=diff.refreshed,
        changed_columns=changed_columns,
    )
