"""Defines what `lake plan` reports for a dataset."""

from typing import Literal, NotRequired, TypedDict


class ColumnPlan(TypedDict):
    name: str
    change: Literal["added", "removed", "retyped"]
    old_type: str | None
    new_type: str | None


class RowCountsPlan(TypedDict):
    before: int
    after: int
    added: int
    removed: int


class KeyCountsPlan(TypedDict):
    new: int
    changed: int
    expired: int
    unchanged: int
    refreshed: int
    changed_columns: dict[str, int]
    """For each column, the number of keys that get a new version in which the column differs."""


class TablePlan(TypedDict):
    """What the current code would do to one table. A history has `keys`, and any other table has `rows`."""

    name: str
    is_changed: bool
    columns: list[ColumnPlan]
    rows: NotRequired[RowCountsPlan]
    keys: NotRequired[KeyCountsPlan]
    rewrites: NotRequired[list[str]]
    examples: list[str]


class PlanError(TypedDict):
    message: str
    file: str | None
    line: int | None
    expectation: NotRequired[str]


CodeStatus = Literal["unchanged", "changed", "new", "unknown"]
"""How a dataset's code compares with the code of its last load. An earlier release did not record its code."""


class DatasetPlan(TypedDict):
    """The result of `lake plan` for one dataset. The CLI prints it, and it is not stored."""

    id: str
    status: Literal["unchanged", "changed", "new", "unchecked", "failed"]
    code: CodeStatus
    run_date: NotRequired[str]
    tables: list[TablePlan]
    warnings: list[str]
    error: NotRequired[PlanError]
    refusal: NotRequired[str]
    """The reason why a guard would refuse the next load."""
    rebuild: NotRequired[str]
    """The command that applies the code to the whole history, so that no version comes from the code alone."""
