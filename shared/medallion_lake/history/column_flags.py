"""What a history's schema cannot say of its columns, kept in a table property. Readers without Spark use this too."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

PROPERTY = "medallion.history"


@dataclass(frozen=True)
class Marks:
    """Columns are given by their names in lower case."""

    first_names: dict[str, str] = field(default_factory=dict)
    """
    The name that a column has in hashes and ids, where that is not its own. One that has taken over another's old
    name is told from it by a space and a number, which no column's name has.
    """
    untracked: list[str] = field(default_factory=list)
    equal_until: str | None = None
    """Versions that began by this date may equal their neighbour in all but columns that were tracked then."""

    @staticmethod
    def of(properties: Mapping[str, str]) -> "Marks":
        return Marks(**json.loads(properties.get(PROPERTY, "{}")))

    def first_name(self, column: str) -> str:
        return self.first_names.get(column.lower(), column)

    def as_properties(self) -> dict[str, str]:
        return {PROPERTY: "" if self == Marks() else json.dumps(asdict(self))}
