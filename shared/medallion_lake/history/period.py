"""Defines the period that a snapshot covers: from the snapshot's date until the next loaded date."""

from dataclasses import dataclass

from pyspark.sql import Column
from pyspark.sql import functions as F

from medallion_lake.dates import date_after
from medallion_lake.history.grain import Grain
from medallion_lake.history.queries import overlapping


@dataclass(frozen=True)
class Period:
    grain: Grain
    first: str
    next_load: str | None
    is_newest: bool
    """
    Whether the period starts after every loaded date. Such a load reads only the partition of current versions, however
    long the history is.
    """

    @staticmethod
    def starting_at(grain: Grain, first: str, loaded: list[str]) -> "Period":
        """Returns the period that starts at `first`. The `loaded` dates must be sorted."""
        return Period(grain, first, next_load=date_after(loaded, first), is_newest=not loaded or loaded[-1] < first)

    @property
    def ends(self) -> tuple[str, str]:
        """Returns SQL literals for the period's first and last moments."""
        last = self.grain.sql(self.grain.truncate(self.next_load, -1)) if self.next_load else self.grain.open_end
        return self.grain.sql(self.first), last

    def in_effect(self) -> Column:
        """Returns a filter for the versions that are in effect at the start of the period."""
        return overlapping(self.ends[0], self.ends[0]) if self.next_load else F.col("status") == "current"

    def touching_versions(self, table: str = "") -> Column:
        """
        Returns a filter for the versions that overlap the period or the moment on either side of it.

        `table` is a prefix for the column names, such as "__old.".
        """
        if self.is_newest:
            return F.col(f"{table}status") == "current"
        after = self.grain.sql(self.next_load) if self.next_load else self.grain.open_end
        return overlapping(self.grain.shift_sql(self.ends[0], -1), after, table)
