"""The counts that checking a table's rows produces, and their totals over batches or dates."""

from typing import TypedDict

from runtime.result import ExpectationResult, TableResult


class RowCounts(TypedDict):
    read: int
    quarantined: int
    rescued: int
    expectations: list[ExpectationResult]


def clean_row_counts(read: int = 0) -> RowCounts:
    """Returns the counts for rows in which no problem was found."""
    return RowCounts(read=read, quarantined=0, rescued=0, expectations=[])


def with_zero_counts(result: TableResult) -> TableResult:
    return result | {"read": 0, "quarantined": 0, "rescued": 0, "expectations": []}


def add_row_counts(total: TableResult, tally: RowCounts) -> None:
    total["read"] += tally["read"]
    total["quarantined"] += tally["quarantined"]
    total["rescued"] += tally["rescued"]
    before = {each["name"]: each["violations"] for each in total["expectations"]}
    total["expectations"] = [
        each | {"violations": each["violations"] + before.get(each["name"], 0)} for each in tally["expectations"]
    ]
