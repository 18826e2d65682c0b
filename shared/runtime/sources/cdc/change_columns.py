"""Applies a dataset's `changes` settings to rows that represent changes."""

import datetime as dt
import re
from collections.abc import Iterable

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.history.changes.ordering.position import POSITION_COLUMN
from medallion_lake.history.changes.rows import (
    FEED_COLUMNS,
    OP_COLUMN,
    TIME_COLUMN,
    UNAVAILABLE_COLUMN,
    ChangeRows,
    referenced_columns,
)
from medallion_lake.history.grain import TIMESTAMP
from medallion_lake.history.schema import DATE_COLUMN
from runtime.checks.expectations import parse_condition
from runtime.history_config import history_config
from runtime.spec import ChangesSpec, JobSpec, Run, history_spec
from runtime.transforms.parameters import Context

TOO_FAR_AHEAD = "is dated further ahead than max_days_ahead"


def changes_settings(spec: JobSpec) -> ChangesSpec | None:
    history = history_spec(spec)
    return history["changes"] if history else None


def reads_run_date(sql: str | None) -> bool:
    return bool(re.search(r":\s*`?run_date\b", sql or ""))


def to_change_rows(rows: DataFrame, spec: JobSpec, run: Run, dates: Iterable[str] = ()) -> ChangeRows | None:
    """
    Returns the rows as changes, or None if the dataset is not a history of changes.

    If the rows have the column `DATE_COLUMN`, pass its values as `dates`.
    """
    if not (settings := changes_settings(spec)):
        return None
    time, order, feed = settings["time"], settings["order"], settings["feed"]
    if feed and (missing := [name for name in FEED_COLUMNS if name not in rows.columns]):
        raise LakeError(f"The rows come from a change feed, but lack {', '.join(missing)}. Select those columns too.")
    if feed and not time:
        time = TIME_COLUMN
        order = order or [POSITION_COLUMN]
    deleted_when = _deleted_when(rows, settings["deleted_when"], spec, run, dates)
    return ChangeRows(rows, history_config(spec), time, order, deleted_when, feed)


def _deleted_when(rows: DataFrame, sql: str | None, spec: JobSpec, run: Run, dates: Iterable[str]) -> Column | None:
    """Returns the `deleted_when` condition. Within it, `:run_date` is the date of the load that each row came from."""
    if not sql:
        return None

    def condition_for(load_run: Run) -> Column:
        return parse_condition(rows, sql, Context.of(spec, load_run), "changes.deleted_when")

    days = sorted({date[:10] for date in dates})
    if not (days and reads_run_date(sql)):
        return condition_for(run)
    return F.coalesce(
        *(F.when(F.col(DATE_COLUMN).startswith(day), condition_for(run.for_date(day))) for day in days), F.lit(False)
    )


def change_problem(changes: ChangeRows, spec: JobSpec) -> Column:
    """Returns the reason why a row goes to quarantine instead of the history, or NULL for a valid row."""
    settings = changes_settings(spec)
    if not (settings and changes.time) or settings["max_days_ahead"] is None:
        return changes.problem
    too_late = dt.datetime.now(dt.UTC).date() + dt.timedelta(days=settings["max_days_ahead"] + 1)
    return F.coalesce(changes.problem, F.when(changes.time_column() >= F.expr(TIMESTAMP.sql(too_late)), TOO_FAR_AHEAD))


def is_exempt_from_condition(rows: DataFrame, condition: Column) -> Column:
    """Returns whether a row is exempt from `condition`, because it is a change that lacks the values to test."""
    if not {OP_COLUMN, UNAVAILABLE_COLUMN} <= set(rows.columns):
        return F.lit(False)
    referenced = F.array(*map(F.lit, referenced_columns(rows, condition))).cast("array<string>")
    return F.coalesce(F.col(OP_COLUMN).isin("d", "t") | F.arrays_overlap(UNAVAILABLE_COLUMN, referenced), F.lit(False))
