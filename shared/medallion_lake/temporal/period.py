"""The days that a load decides: from its date up to the next loaded date."""

import datetime as dt
from bisect import bisect_right
from dataclasses import dataclass

from pyspark.sql import Column
from pyspark.sql import functions as F

from medallion_lake.temporal.queries import overlapping
from medallion_lake.temporal.schema import OPEN_END, to_date

_ONE_DAY = dt.timedelta(days=1)


@dataclass(frozen=True)
class Period:
    first: dt.date
    next_load: dt.date | None
    is_newest: bool
    """Later than every loaded date. Such a load reads the current partition alone, however long the history."""

    @staticmethod
    def starting(first: dt.date, loaded: list[str]) -> "Period":
        """`loaded` is sorted."""
        later = loaded[bisect_right(loaded, first.isoformat()) :]
        return Period(first, to_date(later[0]) if later else None, loaded[-1:] < [first.isoformat()])

    @property
    def last(self) -> dt.date:
        return self.next_load - _ONE_DAY if self.next_load else OPEN_END

    def in_force(self) -> Column:
        return overlapping(self.first, self.first) if self.next_load else F.col("status") == "current"

    def with_neighbours(self, table: str = "") -> Column:
        """The versions that touch the period, or the day on either side of it."""
        if self.is_newest:
            return F.col(f"{table}status") == "current"
        return overlapping(self.first - _ONE_DAY, self.next_load or OPEN_END, table)
