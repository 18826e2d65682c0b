"""
Which snapshot applies at a moment. Every reader and writer uses these definitions, with or without Spark.

A date is the text of a day or a time, as `temporal.grain` writes it, so dates sort as their moments do. A snapshot is
in effect from its date up to the next loaded date.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Sequence


def date_as_of(dates: Sequence[str], moment: str) -> str | None:
    """Returns the date of the snapshot that is in effect at the moment. `dates` must be sorted."""
    place = bisect_right(dates, moment)
    return dates[place - 1] if place else None


def date_after(dates: Sequence[str], moment: str) -> str | None:
    """Returns the date at which the snapshot that is in effect at the moment ends. `dates` must be sorted."""
    place = bisect_right(dates, moment)
    return dates[place] if place < len(dates) else None


def is_time(date: str) -> bool:
    """A date without a time stands for a whole day at day grain, and for midnight at timestamp grain."""
    return "T" in date


def times_within(dates: Iterable[str], days: Collection[str]) -> set[str]:
    """Returns the dates that are times of those days. A load at day grain replaces their snapshots."""
    return {date for date in dates if is_time(date) and date[:10] in days}
