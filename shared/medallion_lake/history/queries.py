"""Reads a history table. The public functions take the table's path."""

import datetime as dt

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.history.grain import DAY, Grain, last_moment_of
from medallion_lake.history.schema import grain_of, to_date


def validate_moment(value: dt.date | str, grain: Grain) -> str:
    """
    Validates a caller's date or time, and returns it as text.

    At timestamp grain the text is not normalized, so that a time of midnight is not mistaken for the whole day.
    """
    if grain == DAY:
        return str(to_date(value))
    try:
        grain.truncate(value)
    except ValueError:
        raise LakeError(
            f"{value!r} is not a time. Pass a datetime, or a string such as 2026-01-31T09:30:00Z."
        ) from None
    return str(value)


def overlapping(first: str, last: str, table: str = "") -> Column:
    """Returns a filter for the versions in effect at any moment from `first` to `last`, which are SQL expressions."""
    return F.expr(f"{table}active_from <= {last} AND {table}active_to >= {first}")


def versions_as_of(history: DataFrame, moment: str) -> DataFrame:
    at = grain_of(history).sql(moment)
    return history.filter(overlapping(at, at))


def get_current_records(spark: SparkSession, gold_path: str) -> DataFrame:
    """Returns the current version of each key that has one."""
    return _read(spark, gold_path).filter(F.col("status") == "current")


def get_records_as_of(spark: SparkSession, gold_path: str, date: dt.date | str) -> DataFrame:
    """Returns the versions that were in effect at a time, or at the end of a day."""
    history = _read(spark, gold_path)
    return versions_as_of(history, last_moment_of(validate_moment(date, grain_of(history))))


def get_changes_for_date(spark: SparkSession, gold_path: str, date: dt.date | str) -> DataFrame:
    """Returns the versions that began on a day or at a time, and the versions that were replaced or removed then."""
    history = _read(spark, gold_path)
    grain = grain_of(history)
    moment = validate_moment(date, grain)
    first, last = grain.sql(moment), grain.sql(last_moment_of(moment))
    ended = f"active_to BETWEEN {grain.shift_sql(first, -1)} AND {grain.shift_sql(last, -1)}"
    return history.filter(f"active_from BETWEEN {first} AND {last} OR {ended}")


def _read(spark: SparkSession, gold_path: str) -> DataFrame:
    return spark.read.format("delta").load(str(gold_path))
