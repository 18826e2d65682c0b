"""Plans a history that starts from the versions that another tool kept."""

from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError, format_count
from medallion_lake.history.changes.planner import versions_from_changes
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.edits import Edits
from medallion_lake.history.imports import repairs
from medallion_lake.history.invariants import describe_violation
from medallion_lake.history.plan import Plan
from medallion_lake.history.results import ImportResult
from medallion_lake.history.schema import HistorySchema, in_utc
from medallion_lake.history.schema_evolution import plan_schema, select_columns
from medallion_lake.history.write_edits import version_boundaries
from medallion_lake.session import pinned_on_disk
from medallion_lake.tables.columns import column, quote_name
from medallion_lake.tables.load_log_entries import Entry

PERIOD_COLUMNS = ("__from", "__to", "__deleted")
"""These columns hold a version's start, its exclusive end or NULL, and whether the row only flags a delete."""


def with_period_columns(rows: DataFrame, valid_from: str, valid_to: str, deleted: str | None) -> DataFrame:
    """Returns the rows with `PERIOD_COLUMNS` in place of the three named columns."""
    types = {name.lower(): type_name for name, type_name in rows.dtypes}

    def checked_column(name: str, allowed: tuple[str, ...]) -> Column:
        if name.lower() not in types:
            raise LakeError(f'The versions lack the column "{name}". Their columns are: {", ".join(rows.columns)}.')
        if types[name.lower()] not in allowed:
            raise LakeError(f'"{name}" is {types[name.lower()]}. Cast it to {allowed[0]}.')
        return column(name)

    def time_column(name: str) -> Column:
        return in_utc(checked_column(name, ("timestamp", "timestamp_ntz", "date")), types[name.lower()])

    is_deleted = checked_column(deleted, ("boolean",)).eqNullSafe(True) if deleted else F.lit(False)
    period = dict(zip(PERIOD_COLUMNS, (time_column(valid_from), time_column(valid_to), is_deleted), strict=True))
    replaced = [name for name in (valid_from, valid_to, deleted) if name and name not in PERIOD_COLUMNS]
    return rows.withColumns(period).drop(*replaced)


def plan_import(rows: DataFrame, config: HistoryConfig, load: Entry, repair: bool) -> tuple[Plan, ImportResult]:
    """
    Returns the plan and the result of an import.

    Every moment at which a version began or ended counts as a loaded date, so that a late snapshot applies only until
    the next such moment.
    """
    incoming, config = select_columns(rows, config, PERIOD_COLUMNS)
    schema_plan = plan_schema(incoming.drop(*PERIOD_COLUMNS), config)
    schema = schema_plan.schema
    versions, result = _build_versions(pinned_on_disk(repairs.apply_repairs(incoming, schema)), schema, config, repair)
    dates = version_boundaries(versions)
    edits = versions.select(schema.key_struct(), schema.row_struct(), schema.content_hash(), "active_from", "active_to")
    plan = Plan(
        replace(schema_plan, rewrites=["imported"]),
        Edits(edits, only_deletes=False, key_hashes=None),
        has_edits=True,
        merge_filter=F.lit(True),
        load=replace(load, run_date=dates[-1], operation="import"),
        dates=dates,
    )
    return plan, result


def _build_versions(
    rows: DataFrame, schema: HistorySchema, config: HistoryConfig, repair: bool
) -> tuple[DataFrame, ImportResult]:
    """
    Returns the history's versions, and the counts.

    Each row becomes a change at its start and a delete at its end. The logic for changes then drops the versions that
    begin and end within one day or millisecond, and merges adjacent versions that are equal.
    """
    is_kept = "NOT __dropped AND NOT __deleted"
    violations = repairs.collect_violations(rows, schema)
    if violations and not repair:
        lines = [
            "The table is damaged, so nothing was imported.",
            *map(describe_violation, violations),
            repairs.REPAIR_RULES,
        ]
        raise LakeError("\n  ".join(lines))
    warnings = [f"Repaired {describe_violation(violation)}" for violation in violations]
    first, last = (schema.grain.from_millis_sql(f"unix_millis({name})") for name in ("__from", "__to"))
    conditions = ["true", "__dropped", "NOT __dropped AND __deleted", f"{is_kept} AND {first} = {last}"]
    conditions += [f"{is_kept} AND unix_micros(__from) = 0"]
    read, dropped, deletes, folded, undated = rows.selectExpr(
        *(f"count_if({condition})" for condition in conditions)
    ).collect()[0]
    if undated:
        warnings.append(
            f"{format_count(undated, 'version')} began on 1970-01-01, which is how SQLMesh dates its first load. "
            "To set the true date, import again with --start."
        )
    start_and_end = """inline(array(struct(__from AS __at, struct(1 AS ordinal) AS __order, 'row' AS __kind),
        struct(__to AS __at, struct(0 AS ordinal) AS __order, 'delete' AS __kind)))"""
    non_empty = rows.filter(f"{is_kept} AND NOT __from <=> __to")
    changes = non_empty.selectExpr(
        *map(quote_name, schema.struct_type.names), start_and_end, "CAST(NULL AS array<string>) AS __lacks"
    )
    versions = pinned_on_disk(versions_from_changes(changes.filter("__at IS NOT NULL"), config, feed=None))
    if not (count := versions.count()):
        raise LakeError("The table has no versions to import. Check the export.")
    joined = read - dropped - deletes - folded - count
    return versions, ImportResult(read, count, deletes, dropped, folded, joined, violations, warnings)
