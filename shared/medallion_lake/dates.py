"""
Defines which snapshot is in effect at a moment. Every reader and writer uses these functions, with or without Spark.

A date is a day or a time, formatted by `history/grain.py` so that the strings sort in time order. A snapshot is in
effect from its date until the next loaded date.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Sequence


def date_as_of(dates: Sequence[str], moment: str) -> str | None:
    """Returns the date of the snapshot that is in effect at the moment. `dates` must be sorted."""
    index = bisect_right(dates, moment)
    return dates[index - 1] if index else None


def date_after(dates: Sequence[str], moment: str) -> str | None:
    """Returns the first date after the moment, which is when the snapshot in effect ends. `dates` must be sorted."""
    index = bisect_right(dates, moment)
    return dates[index] if index < len(dates) else None


def is_time(date: str) -> bool:
    """
    Returns whether the date has a time. Without a time, it means a day at day grain, or midnight at timestamp grain.
    """
    return "T" in date


def times_within(dates: Iterable[str], days: Collection[str]) -> set[str]:
    """Returns the dates that are times within `days`. A load at day grain replaces the snapshots of those times."""
    return {date for date in dates if is_time(date) and date[:10] in days}
