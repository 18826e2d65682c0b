"""Expectations and limits on unreadable rows. One pass counts them all, before any table is written."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import MASK, LakeError, count_of
from medallion_lake.history.schema import DATE, dated, day
from medallion_lake.session import pinned_on_disk
from runtime.checks import expectations
from runtime.checks.row_counts import RowCounts
from runtime.result import ExpectationResult
from runtime.sources.batch import Candidate, no_origin
from runtime.sources.cdc.change_columns import TOO_FAR_AHEAD, change_rows, problem_of, spared
from runtime.spec import JobSpec, Run, SourceSpec, TableSpec, is_bronze
from runtime.transforms.parameters import Context

_TYPE_KEYS = " or the column's type, precision, format, decimal_mark or null_values in column_schema"


@dataclass(frozen=True)
class CheckedRows:
    rows: DataFrame
    rejected: DataFrame | None
    """With the quarantine table's columns."""
    read: int
    """Zero if nothing needed counting."""
    quarantined: int
    rescued: int
    expectations: list[ExpectationResult]

    @property
    def tally(self) -> RowCounts:
        return RowCounts(
            read=self.read, quarantined=self.quarantined, rescued=self.rescued, expectations=self.expectations
        )


def check(candidate: Candidate, spec: JobSpec, run: Run) -> CheckedRows:
    if not _has_tests(candidate, spec) and candidate.position is None:
        return CheckedRows(candidate.rows, None, 0, 0, 0, [])
    tests = _Tests(candidate, spec, run)
    tally = tests.judge(tests.rows.agg(*tests.measures).collect()[0], tests.rows)
    return CheckedRows(*tests.split(bool(tally["quarantined"]), day(run.run_date)), **tally)


def check_dates(
    candidate: Candidate,
    spec: JobSpec,
    run: Run,
    dates: list[str],
    about: Callable[[str], AbstractContextManager[None]],
) -> tuple[DataFrame, DataFrame | None, dict[str, RowCounts] | None]:
    """
    Checks each date of rows that have the column `DATE`, within `about` it. A condition's `:run_date` is the first.
    Gives the rows to keep, those rejected, and the tallies of the dates that pass, unless nothing needed counting.
    """
    if not _has_tests(candidate, spec):
        return candidate.rows, None, None
    tests, tallies = _Tests(candidate, spec, run.on(dates[0]), dates), {}
    counts = {row[0]: row[1:] for row in tests.rows.groupBy(DATE).agg(*tests.measures).collect()}
    for date in dates:
        with about(date):
            found = counts.get(date) or tests.rows.limit(0).agg(*tests.measures).collect()[0]
            tallies[date] = tests.judge(found, tests.rows.filter(dated([date])))
    rejects_any = any(it["quarantined"] for it in tallies.values())
    return *tests.split(rejects_any, F.col(DATE).substr(1, 10).cast("date"), DATE), tallies


def _has_tests(candidate: Candidate, spec: JobSpec) -> bool:
    return bool(candidate.table["quarantine"] or candidate.table["expectations"] or is_bronze(spec))


class _Tests:
    def __init__(self, candidate: Candidate, spec: JobSpec, run: Run, dates: Sequence[str] = ()) -> None:
        self._candidate, self._spec, self._run = candidate, spec, run
        rows, listed = candidate.rows, candidate.table["expectations"]
        is_delete = F.lit(False)
        if not is_bronze(spec):
            # Pinned, so that the rows written are the rows checked, even if a transform is not deterministic.
            is_large = DATE in rows.columns or candidate.position is not None
            rows = pinned_on_disk(rows) if is_large else rows.localCheckpoint(eager=False)
            changes = change_rows(rows, spec, run, dates)
            is_delete = changes.deletes if changes else is_delete
            rows = rows.withColumn("__origin", no_origin(problem_of(changes, spec) if changes else None))
        unparsable = F.col("__origin.problem").isNotNull()
        rescued = F.col("_rescued_data").isNotNull() if is_bronze(spec) else F.lit(False)
        self._broken = broken = {
            # A delete has no values to judge, and to drop it would keep its key for good.
            each["name"]: ~unparsable & ~is_delete & ~spared(rows, test) & test
            for each in listed
            if each["condition"]
            for test in [expectations.violated(rows, each, Context.of(spec, run))]
        }
        self._dropped = {each["name"]: broken[each["name"]] for each in listed if each["on_violation"] == "drop"}
        self.rows, self._rejected = rows, reduce(or_, self._dropped.values(), unparsable)
        self.measures = [F.count_if(test) for test in (F.lit(True), unparsable, rescued, self._rejected)]
        self.measures += [expectations.violations(rows, each, broken, ~self._rejected) for each in listed]

    def judge(self, counts: Sequence[int], rows: DataFrame) -> RowCounts:
        """From the `measures` of the rows."""
        table, source, personal = self._candidate.table, self._spec["source"], self._spec["masked_columns"]
        total, unparsable_rows, rescued_rows, rejected_rows, *violations = counts
        if source:
            _require_readable(
                replace(self._candidate, rows=rows), source, personal, total, unparsable_rows, rescued_rows
            )
        elif unparsable_rows:
            ahead = rows.filter(F.col("__origin.problem") == TOO_FAR_AHEAD).count()
            causes = {"with no key or no time": unparsable_rows - ahead, "dated beyond max_days_ahead": ahead}
            self._run.warnings.extend(
                f"{count_of(number, 'change')} {cause} went to quarantine."
                for cause, number in causes.items()
                if number
            )
        outcomes = []
        for each, number in zip(table["expectations"], violations, strict=True):
            name, action = each["name"], each["on_violation"]
            outcomes.append(ExpectationResult(name=name, on_violation=action, violations=number))
            if number and action == "fail":
                summary = expectations.verdict(each, table["name"], number, total)
                shown, actions = expectations.repeats(rows.filter(~self._rejected), each, personal), '"warn"'
                if name in self._broken:
                    text = expectations.masked_text(rows, personal)
                    shown, actions = expectations.examples(rows.filter(self._broken[name]), text), '"drop" or "warn"'
                raise LakeError(
                    f"{summary}, so nothing was written.{shown}\n  Mend the rows, or set on_violation to {actions}."
                )
        return RowCounts(read=total, quarantined=rejected_rows, rescued=rescued_rows, expectations=outcomes)

    def split(self, rejects_any: bool, run_date: Column, *more: str) -> tuple[DataFrame, DataFrame]:
        """The rows to keep, and the others with the quarantine table's columns."""
        rows, candidate = self.rows, self._candidate
        reasons = [F.when(violated, f"broke {name}") for name, violated in self._dropped.items()]
        quarantine = rows.filter(self._rejected if rejects_any else F.lit(False)).select(
            F.concat_ws(", ", "__origin.problem", *reasons).alias("reason"),
            expectations.record_text(rows).alias("record"),
            F.coalesce("__origin.file", F.lit(candidate.source_file)).alias("source_file"),
            F.col("__origin.line").alias("line"),
            F.lit(self._run.run_id).alias("run_id"),
            run_date.alias("run_date"),
            *candidate.extra_quarantine_columns,
            *more,
        )
        return (rows.filter(~self._rejected) if rejects_any else rows).drop("__origin"), quarantine


def describe_unknown_pii_column(spec: JobSpec, columns: list[str]) -> str | None:
    """A misspelt name would leave the real column unmasked."""
    known = list(dict.fromkeys(map(str.lower, expectations.data_columns(columns))))
    missing = [name for name in spec["declared_pii_columns"] if name.lower() not in known]
    return (
        f'pii_columns names "{missing[0]}", which is not a column. Choose from: {", ".join(known)}.'
        if missing
        else None
    )


def warnings_of(table: TableSpec, outcomes: list[ExpectationResult], read: int) -> list[str]:
    pairs = zip(table["expectations"], outcomes, strict=False)
    return [expectations.warning(each, table["name"], it["violations"], read) for each, it in pairs if it["violations"]]


def _require_readable(
    candidate: Candidate, source: SourceSpec, personal: list[str], total: int, unparsable: int, rescued: int
) -> None:
    for limit, number, test, fix in (
        (source["max_unparsable_percent"], unparsable, "__origin.problem", ""),
        (
            source["max_unreadable_percent"],
            unparsable + rescued,
            "coalesce(__origin.problem, _rescued_data)",
            _TYPE_KEYS,
        ),
    ):
        if number * 100 > limit * total:
            cells = F.transform_values(
                F.from_json("_rescued_data", "map<string,string>"),
                lambda name, text: F.when(F.lower(name).isin(personal), MASK).otherwise(text),
            )
            fault = F.coalesce("__origin.problem", F.concat(F.lit("does not fit its type: "), F.to_json(cells)))
            raise LakeError(
                f"{number:,} of {count_of(total, 'row')} of {candidate.table['name']} cannot be read, so nothing was "
                f"written.{expectations.examples(candidate.rows.filter(f'{test} IS NOT NULL'), fault)}\n"
                f"  Mend the file{fix}, or allow more than {limit:g}% with max_unreadable_percent."
            )
