"""
Stores facts about a history's columns that the Delta schema cannot hold, in a table property.

Readers that run without Spark also import this module.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

PROPERTY = "medallion.history"


@dataclass(frozen=True)
class ColumnFlags:
    """The content of the table property. Column names are in lower case, and the field names are the JSON keys."""

    first_names: dict[str, str] = field(default_factory=dict)
    """
    Maps a column to its original name, where the two differ. Hashes and ids use the original name, so a rename does not
    change them. A column that reuses another column's old name gets a space and a number appended, such as "price 2". A
    real column name cannot contain a space.
    """
    untracked: list[str] = field(default_factory=list)
    """The columns whose changes do not create a new version."""
    equal_until: str | None = None
    """
    The latest loaded date at the time when a column last became untracked. A version that began on or before this date
    may differ from the adjacent version only in columns that have since become untracked.
    """

    @staticmethod
    def from_properties(properties: Mapping[str, str]) -> "ColumnFlags":
        return ColumnFlags(**json.loads(properties.get(PROPERTY, "{}")))

    def original_name(self, column: str) -> str:
        """Returns the name that hashes and ids use for the column."""
        return self.first_names.get(column.lower(), column)

    def as_properties(self) -> dict[str, str]:
        return {PROPERTY: "" if self == ColumnFlags() else json.dumps(asdict(self))}
