"""What the methods of `HistoryTable` return."""

from dataclasses import dataclass, field

from medallion_lake.history.invariants import Fault
from medallion_lake.history.snapshot.diff import Counts


@dataclass(frozen=True)
class LoadResult(Counts):
    version: int = -1
    """The table's Delta version afterwards, or -1 if it does not exist."""
    schema_changed: bool = False
    examples: list[str] = field(default_factory=list)
    rewrites: list[str] = field(default_factory=list)
    """In words, each change of a column for which the table is written anew."""
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        counts = f"New: {self.new} | Changed: {self.changed} | Expired: {self.expired} | Total: {self.total}"
        return f"{counts} | Refreshed: {self.refreshed}" if self.refreshed else counts


@dataclass(frozen=True)
class BackfillResult:
    version: int = -1
    counts: dict[str, Counts] = field(default_factory=dict)
    """The counts of each date that was loaded."""
    warnings: dict[str, list[str]] = field(default_factory=dict)
    rewrites: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ImportResult:
    """Counts of rows. The rows that were `read` are the sum of the next five."""

    read: int
    versions: int
    deletes: int
    """Rows that only mark a key's end."""
    dropped: int
    """Rows that a repair left out."""
    folded: int
    """Rows that began and ended within a day, or at timestamp grain within a millisecond."""
    joined: int
    """Rows that equal the version before them."""
    repaired: list[Fault]
    warnings: list[str]
    version: int = -1
