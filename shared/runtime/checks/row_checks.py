"""Checks expectations and the limits on unreadable rows. One pass counts them all, before any table is written."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import MASK, LakeError, format_count
from medallion_lake.history.schema import DATE_COLUMN, date_literal, in_snapshots
from medallion_lake.session import pinned_on_disk
from runtime.checks import expectations
from runtime.checks.row_counts import RowCounts, counts_without_problems
from runtime.result import ExpectationResult
from runtime.sources.batch import SourceBatch, empty_origin
from runtime.sources.cdc.change_columns import TOO_FAR_AHEAD, change_problem, is_exempt_from_condition, to_change_rows
from runtime.sources.excluded_columns import drop_excluded_columns, is_excluded
from runtime.spec import Expectation, JobSpec, Run, SourceSpec, TableSpec, is_bronze
from runtime.transforms.parameters import Context

_TYPE_ADVICE = " or the column's type, precision, format, decimal_mark or null_values in column_schema"


@dataclass(frozen=True)
class CheckedRows:
    rows: DataFrame
    rejected: DataFrame | None
    """The rejected rows, with the columns of the quarantine table."""
    read: int
    """This is zero if the table has no checks, because the rows are then not counted."""
    quarantined: int
    rescued: int
    expectations: list[ExpectationResult]

    @property
    def counts(self) -> RowCounts:
        return RowCounts(
            read=self.read, quarantined=self.quarantined, rescued=self.rescued, expectations=self.expectations
        )


def check_rows(batch: SourceBatch, spec: JobSpec, run: Run) -> CheckedRows:
    """Checks one snapshot, or one batch of a stream. Raises a LakeError if the rows must not be written."""
    if not _has_checks(batch, spec) and batch.position is None:
        return CheckedRows(batch.rows, rejected=None, **counts_without_problems())
    checks = _Checks(batch, spec, run)
    counts = checks.evaluate(checks.rows.agg(*checks.aggregates).collect()[0], checks.rows)
    kept, rejected = checks.split(date_literal(run.run_date), has_rejected=bool(counts["quarantined"]))
    return CheckedRows(kept, rejected, **counts)


def check_dates(
    batch: SourceBatch,
    spec: JobSpec,
    run: Run,
    dates: list[str],
    errors_for: Callable[[str], AbstractContextManager[None]],
) -> tuple[DataFrame, DataFrame | None, dict[str, RowCounts] | None]:
    """
    Checks the snapshots of several dates, whose rows have a `DATE_COLUMN`. Each date is evaluated inside
    `errors_for(date)`. In a condition, `:run_date` is the first date.

    Returns the rows to keep, the rejected rows, and the counts of each date that passed. The last two are None if the
    table has no checks.
    """
    if not _has_checks(batch, spec):
        return batch.rows, None, None
    checks = _Checks(batch, spec, run.for_date(dates[0]), dates)
    aggregates_by_date = {row[0]: row[1:] for row in checks.rows.groupBy(DATE_COLUMN).agg(*checks.aggregates).collect()}
    counts_by_date = {}
    for date in dates:
        with errors_for(date):
            # A date that has no rows has no group.
            aggregates = aggregates_by_date.get(date) or checks.rows.limit(0).agg(*checks.aggregates).collect()[0]
            counts_by_date[date] = checks.evaluate(aggregates, checks.rows.filter(in_snapshots([date])))
    has_rejected = any(counts["quarantined"] for counts in counts_by_date.values())
    kept, rejected = checks.split(F.col(DATE_COLUMN).substr(1, 10).cast("date"), DATE_COLUMN, has_rejected=has_rejected)
    return kept, rejected, counts_by_date


def _has_checks(batch: SourceBatch, spec: JobSpec) -> bool:
    return bool(batch.table["quarantine"] or batch.table["expectations"] or is_bronze(spec))


class _Checks:
    """All checks of one table, as aggregates that can be computed in one pass."""

    def __init__(self, batch: SourceBatch, spec: JobSpec, run: Run, dates: Sequence[str] = ()) -> None:
        self._batch, self._spec, self._run = batch, spec, run
        rows = batch.rows
        rules = batch.table["expectations"]
        is_delete = F.lit(False)
        if is_bronze(spec):
            rows = drop_excluded_columns(rows, spec, batch.table)
        else:
            # The rows are pinned so that the checked rows are the written rows, even if a transform is random.
            is_large = DATE_COLUMN in rows.columns or batch.position is not None
            rows = pinned_on_disk(rows) if is_large else rows.localCheckpoint(eager=False)
            problem = None
            if changes := to_change_rows(rows, spec, run, dates):
                is_delete = changes.is_delete
                problem = change_problem(changes, spec)
            rows = rows.withColumn("__origin", empty_origin(problem))
        self.rows = rows
        is_unparsable = F.col("__origin.problem").isNotNull()
        is_rescued = F.col("_rescued_data").isNotNull() if is_bronze(spec) else F.lit(False)
        self._violated: dict[str, Column] = {}
        for rule in rules:
            if rule["condition"]:
                fails = expectations.is_violated(rows, rule, Context.of(spec, run))
                # A delete has no values to check, and dropping the delete would keep its key forever.
                self._violated[rule["name"]] = (
                    ~is_unparsable & ~is_delete & ~is_exempt_from_condition(rows, fails) & fails
                )
        self._dropped = {rule["name"]: self._violated[rule["name"]] for rule in rules if rule["on_violation"] == "drop"}
        self._is_rejected = reduce(or_, self._dropped.values(), is_unparsable)
        self.aggregates = [
            *(F.count_if(condition) for condition in (F.lit(True), is_unparsable, is_rescued, self._is_rejected)),
            *(expectations.count_violations(rows, rule, self._violated, ~self._is_rejected) for rule in rules),
        ]

    def evaluate(self, values: Sequence[int], rows: DataFrame) -> RowCounts:
        """`values` are the results of `aggregates` over `rows`. Raises a LakeError if a check fails the load."""
        table = self._batch.table
        total, unparsable, rescued, rejected, *violation_counts = values
        if source := self._spec["source"]:
            _require_readable(rows, table["name"], source, self._spec["masked_columns"], total, unparsable, rescued)
        elif unparsable:
            self._warn_of_invalid_changes(rows, unparsable)
        results = []
        for rule, violations in zip(table["expectations"], violation_counts, strict=True):
            if violations and rule["on_violation"] == "fail":
                raise self._expectation_error(rule, rows, violations, total)
            results.append(
                ExpectationResult(name=rule["name"], on_violation=rule["on_violation"], violations=violations)
            )
        return RowCounts(read=total, quarantined=rejected, rescued=rescued, expectations=results)

    def split(self, run_date: Column, *extra_columns: str, has_rejected: bool) -> tuple[DataFrame, DataFrame]:
        """Returns the rows to keep, and the rejected rows with the columns of the quarantine table."""
        rows = self.rows
        reasons = [F.when(violated, f"broke {name}") for name, violated in self._dropped.items()]
        rejected = rows.filter(self._is_rejected if has_rejected else F.lit(False)).select(
            F.concat_ws(", ", "__origin.problem", *reasons).alias("reason"),
            expectations.record_text(rows).alias("record"),
            F.coalesce("__origin.file", F.lit(self._batch.source_file)).alias("source_file"),
            F.col("__origin.line").alias("line"),
            F.lit(self._run.run_id).alias("run_id"),
            run_date.alias("run_date"),
            *self._batch.extra_quarantine_columns,
            *extra_columns,
        )
        kept = rows.filter(~self._is_rejected) if has_rejected else rows
        return kept.drop("__origin"), rejected

    def _warn_of_invalid_changes(self, rows: DataFrame, invalid: int) -> None:
        too_far_ahead = rows.filter(F.col("__origin.problem") == TOO_FAR_AHEAD).count()
        causes = {"with no key or no time": invalid - too_far_ahead, "dated beyond max_days_ahead": too_far_ahead}
        for cause, count in causes.items():
            if count:
                self._run.warnings.append(f"{format_count(count, 'change')} {cause} went to quarantine.")

    def _expectation_error(self, rule: Expectation, rows: DataFrame, violations: int, total: int) -> LakeError:
        masked_columns = self._spec["masked_columns"]
        summary = expectations.format_summary(rule, self._batch.table["name"], violations, total)
        if rule["name"] in self._violated:
            text = expectations.masked_json(rows, masked_columns)
            examples = expectations.format_examples(rows.filter(self._violated[rule["name"]]), text)
            alternatives = '"drop" or "warn"'
        else:
            examples = expectations.format_duplicates(rows.filter(~self._is_rejected), rule, masked_columns)
            alternatives = '"warn"'
        return LakeError(
            f"{summary}, so nothing was written.{examples}\n  Fix the rows, or set on_violation to {alternatives}."
        )


def describe_unknown_pii_column(spec: JobSpec, columns: list[str]) -> str | None:
    """Returns a message if pii_columns names a missing column. A misspelt name would leave the real column unmasked."""
    known = list(dict.fromkeys(map(str.lower, expectations.data_columns(columns))))
    declared = [
        name for name in spec["declared_pii_columns"] if not any(is_excluded(table, name) for table in spec["tables"])
    ]
    if unknown := [name for name in declared if name.lower() not in known]:
        return f'pii_columns names "{unknown[0]}", which is not a column. Choose from: {", ".join(known)}.'
    return None


def expectation_warnings(table: TableSpec, results: list[ExpectationResult], read: int) -> list[str]:
    return [
        expectations.format_warning(rule, table["name"], result["violations"], read)
        for rule, result in zip(table["expectations"], results, strict=False)
        if result["violations"]
    ]


def _require_readable(
    rows: DataFrame,
    table: str,
    source: SourceSpec,
    masked_columns: list[str],
    total: int,
    unparsable: int,
    rescued: int,
) -> None:
    def require_within(max_percent: float, count: int, problem_sql: str, advice: str) -> None:
        if count * 100 <= max_percent * total:
            return
        rescued_cells = F.transform_values(
            F.from_json("_rescued_data", "map<string,string>"),
            lambda name, text: F.when(F.lower(name).isin(masked_columns), MASK).otherwise(text),
        )
        problem = F.coalesce("__origin.problem", F.concat(F.lit("does not fit its type: "), F.to_json(rescued_cells)))
        examples = expectations.format_examples(rows.filter(f"{problem_sql} IS NOT NULL"), problem)
        raise LakeError(
            f"{count:,} of {format_count(total, 'row')} of {table} cannot be read, so nothing was written.{examples}\n"
            f"  Fix the file{advice}, or allow more than {max_percent:g}% with max_unreadable_percent."
        )

    require_within(source["max_unparsable_percent"], unparsable, "__origin.problem", advice="")
    require_within(
        source["max_unreadable_percent"],
        unparsable + rescued,
        "coalesce(__origin.problem, _rescued_data)",
        advice=_TYPE_ADVICE,
    )
