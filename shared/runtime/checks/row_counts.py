"""The counts that checking a table's rows produces, and their totals over batches or dates."""

from typing import TypedDict

from runtime.result import ExpectationResult, TableResult


class RowCounts(TypedDict):
    read: int
    quarantined: int
    rescued: int
    expectations: list[ExpectationResult]


def counts_without_problems(read: int = 0) -> RowCounts:
    """Returns the counts for rows in which no problem was found."""
    return RowCounts(read=read, quarantined=0, rescued=0, expectations=[])


def with_zero_counts(result: TableResult) -> TableResult:
    return result | {"read": 0, "quarantined": 0, "rescued": 0, "expectations": []}


def add_row_counts(total: TableResult, counts: RowCounts) -> None:
    total["read"] += counts["read"]
    total["quarantined"] += counts["quarantined"]
    total["rescued"] += counts["rescued"]
    earlier = {result["name"]: result["violations"] for result in total["expectations"]}
    total["expectations"] = [
        result | {"violations": result["violations"] + earlier.get(result["name"], 0)}
        for result in counts["expectations"]
    ]
