"""
Cells such as 01/02/2026 and 1,234 have two readings. A file's other cells may show which notation it uses.

The first reading has the day first or a decimal point, and the second the month first or a decimal comma.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from runtime.errors import shown
from runtime.spec import ColumnSpec

FIRST, SECOND = 0, 1
_NAMES = {True: ("the day first", "the month first"), False: ("a decimal point", "a decimal comma")}


@dataclass
class Evidence:
    """What one column of one file shows."""

    proofs: dict[int, str] = field(default_factory=dict)
    """For each reading, a cell that has no other."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Cells that have both, by their separator."""
    misfits: set[int] = field(default_factory=set)
    """The readings under which one of those does not fit the column's type."""

    def add(self, other: "Evidence") -> None:
        self.proofs, self.doubts = other.proofs | self.proofs, other.doubts | self.doubts
        self.misfits |= other.misfits


def is_temporal(column: ColumnSpec) -> bool:
    return column["type"] in ("date", "timestamp")


def spark_format(column: ColumnSpec) -> str | None:
    """The column's format, unless it is one of the usual spellings, which are read faster without Spark."""
    usual = re.fullmatch(r"yyyyMMdd|yyyy([-/.])MM?\1dd?|(dd?([-/.])MM?\3|MM?([-/.])dd?\4)yyyy", column["format"] or "")
    return None if usual else column["format"]


def configured(column: ColumnSpec) -> int | None:
    if not is_temporal(column):
        return {".": FIRST, ",": SECOND}.get(column["decimal_mark"] or "")
    letters = re.sub(r"'[^']*'|[^dMy]", "", column["format"] or "")
    return {"d": FIRST, "M": SECOND}.get(letters[:1])


def settle(column: ColumnSpec, own: Evidence, numbers: Iterable[Evidence]) -> int | None:
    """The reading of a column's doubtful cells, if only one is possible. `numbers` are the file's numeric columns."""
    if own.proofs or is_temporal(column) or len(own.doubts) != 1:
        return _only(own.proofs)
    if "," in own.doubts:
        by_type = FIRST if SECOND in own.misfits or column["type"] in ("integer", "long") else None
    elif column["type"] in ("integer", "long"):
        by_type = SECOND if FIRST in own.misfits else None
    else:
        # The standard notation. A 1.234 that has too many decimals is never taken for a thousand times as much.
        by_type = FIRST
    by_file = _only(reading for other in numbers for reading in other.proofs)
    return _only({by_type, by_file} - {None})


def explained(column: ColumnSpec, own: Evidence, reading: int | None) -> str | None:
    """What a person should know of how the column's doubtful cells were read."""
    names, doubt = _NAMES[is_temporal(column)], shown(next(iter(own.doubts.values())))
    if reading is None:
        fix = '"format", such as "d/M/yyyy" or "M/d/yyyy"' if is_temporal(column) else '"decimal_mark" to "." or ","'
        return f'"{doubt}" in {column["name"]} could have {names[FIRST]} or {names[SECOND]}. Set its {fix}.'
    if is_temporal(column):
        proof = shown(own.proofs[reading])
        return f'{column["name"]} was read with {names[reading]}, as in "{proof}". Set its "format".'
    return None


def _only(readings: Iterable[int | None]) -> int | None:
    distinct = set(readings)
    return distinct.pop() if len(distinct) == 1 else None
