"""Defines the results that the methods of `HistoryTable` return."""

from dataclasses import dataclass, field

from medallion_lake.history.invariants import Violation
from medallion_lake.history.snapshot.diff import Counts


@dataclass(frozen=True)
class LoadResult(Counts):
    version: int = -1
    """The table's Delta version afterwards, or -1 if it does not exist."""
    schema_changed: bool = False
    examples: list[str] = field(default_factory=list)
    rewrites: list[str] = field(default_factory=list)
    """A description of each change, such as a renamed column, that makes the load rewrite the whole table."""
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
    """The row counts of an import. `read` is the sum of `versions`, `deletes`, `dropped`, `folded` and `joined`."""

    read: int
    versions: int
    deletes: int
    """The number of rows that only mark a key as deleted."""
    dropped: int
    """The number of rows that a repair dropped."""
    folded: int
    """The number of rows that began and ended within one day, or within one millisecond at timestamp grain."""
    joined: int
    """The number of rows that were merged into the previous version because their values are equal."""
    repaired: list[Violation]
    warnings: list[str]
    version: int = -1
