"""
Cells such as 01/02/2026 and 1,234 have two readings. A file's other cells may show which notation it uses.

The first reading has the day first or a decimal point, and the second the month first or a decimal comma.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from medallion_lake.errors import shown
from runtime.files.cells.dates import EXCEL_EPOCHS
from runtime.files.cells.numbers import number_readings
from runtime.files.headers import snake_case
from runtime.spec import ColumnSpec

FIRST, SECOND = 0, 1
_NAMES = {True: ("the day first", "the month first"), False: ("a decimal point", "a decimal comma")}
# No letters come first but a currency's, since codes such as E11.9 prove nothing.
_WITH_A_UNIT = re.compile(
    r"[-+\u2212(<>~]?(?:[A-Z]{0,2}[$€£¥₹]|[A-Z]{3}\s)?\s?-?(\d(?:[\d.,]*?\d)??)\s?(?:[^\d.,]{1,8}[\d.]?)?"
)
_LIST = r"^\d+(?:(?:, ?\d+){2,}|(?:\.\d+){2,}|, \d+)$"
_ID_NAME = re.compile(r"(^|_)(ids?|codes?|keys|refs|versions?)$|_list$")
_ID_PAIR = re.compile(r"[1-9]\d*,[1-9]\d*")
_SAMPLED = 1000


@dataclass
class Evidence:
    """What one column of one file shows."""

    proofs: dict[int, str] = field(default_factory=dict)
    """For each reading, a cell that has no other."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Cells that have both, by their separator."""
    misfits: set[int] = field(default_factory=set)
    """The readings under which one of those does not fit the column's type."""

    def note(self, text: str, readings: tuple[object, object]) -> bool:
        """Takes in what a cell would mean under each reading, or None. Returns whether it is in doubt."""
        first, second = readings
        if first == second:
            return False
        if first is None or second is None:
            self.proofs.setdefault(FIRST if second is None else SECOND, text)
            return False
        self.doubts.setdefault("," if "," in text else ".", text)
        return True

    def add(self, other: "Evidence") -> None:
        self.proofs, self.doubts = other.proofs | self.proofs, other.doubts | self.doubts
        self.misfits |= other.misfits


def is_temporal(column: ColumnSpec) -> bool:
    return column["type"] in ("date", "timestamp")


def spark_format(column: ColumnSpec) -> str | None:
    """The column's format, unless it is one of the usual spellings, which are read faster without Spark."""
    usual = re.fullmatch(r"yyyyMMdd|yyyy([-/.])MM?\1dd?|(dd?([-/.])MM?\3|MM?([-/.])dd?\4)yyyy", column["format"] or "")
    return None if usual or column["format"] in EXCEL_EPOCHS else column["format"]


def configured(column: ColumnSpec) -> int | None:
    if not is_temporal(column):
        return {".": FIRST, ",": SECOND}.get(column["decimal_mark"] or "")
    letters = re.sub(r"'[^']*'|[^dMy]", "", column["format"] or "")
    return {"d": FIRST, "M": SECOND}.get(letters[:1])


def is_named_for_ids(title: str) -> bool:
    """Under a header such as county_ids or version, a comma or a point separates numbers and is no decimal mark."""
    return bool(_ID_NAME.search(snake_case(title)))


def may_be_two_ids(text: str) -> bool:
    """Unlike 0,5 or 3,05 or -5,9, a cell such as 5,9 proves nothing about the numbers of other columns."""
    return bool(_ID_PAIR.fullmatch(text))


def has_lists(cells: pa.Array) -> bool:
    """Returns whether a cell such as 23,12,53 or 1.2.3 shows that the column's 5,9 or 1.2 is a list too."""
    if cells.type != pa.string():
        return False
    lists = cells.filter(pc.match_substring_regex(cells, _LIST)).unique()[:_SAMPLED].to_pylist()
    return any(number_readings(text) == (None, None) for text in lists)


def shown_in_text(cells: pa.Array, title: str) -> Evidence:
    """The proofs in a column that stays text, such as 8,91M or 1,46%, if most of its cells are such numbers."""
    if cells.type != pa.string() or is_named_for_ids(title) or has_lists(cells):
        return Evidence()
    texts = cells.drop_null().unique()[:_SAMPLED].to_pylist()
    numbers = [found for text in texts if len(text) < 60 and (found := _WITH_A_UNIT.fullmatch(text))]
    evidence = Evidence()
    for number in numbers if len(numbers) * 2 > len(texts) else ():
        if not may_be_two_ids(number[0]):
            evidence.note(number[1], number_readings(number[1]))
    return Evidence(evidence.proofs)


def by_file(numbers: Iterable[Evidence]) -> int | None:
    return _only(reading for other in numbers for reading in other.proofs)


def settle(column: ColumnSpec, own: Evidence, numbers: Iterable[Evidence]) -> int | None:
    """The reading of a column's doubtful cells, if only one is possible. `numbers` are all that the file shows."""
    if own.proofs or is_temporal(column) or len(own.doubts) != 1:
        return _only(own.proofs)
    if "," in own.doubts:
        by_type = FIRST if SECOND in own.misfits or column["type"] in ("integer", "long") else None
    elif column["type"] in ("integer", "long"):
        by_type = SECOND if FIRST in own.misfits else None
    else:
        # The standard notation. A 1.234 that has too many decimals is never taken for a thousand times as much.
        by_type = FIRST
    return _only({by_type, by_file(numbers)} - {None})


def explained(column: ColumnSpec, own: Evidence, reading: int | None, numbers: Iterable[Evidence]) -> str | None:
    """What a person should know of how the column's doubtful cells were read."""
    names, doubt = _NAMES[is_temporal(column)], shown(next(iter(own.doubts.values())))
    if reading is None:
        fix = '"format", such as "d/M/yyyy" or "M/d/yyyy"' if is_temporal(column) else '"decimal_mark" to "." or ","'
        return f'"{doubt}" in {column["name"]} could have {names[FIRST]} or {names[SECOND]}. Set its {fix}.'
    if is_temporal(column):
        proof = shown(own.proofs[reading])
        return f'{column["name"]} was read with {names[reading]}, as in "{proof}". Set its "format".'
    if "." in own.doubts and reading == FIRST and not own.proofs and by_file(numbers) is None:
        return (
            f'"{doubt}" in {column["name"]} was read with a decimal point, but nothing in the file proves that it is '
            'no mark of thousands. Set its "decimal_mark" to "." or ",".'
        )
    return None


def _only(readings: Iterable[int | None]) -> int | None:
    distinct = set(readings)
    return distinct.pop() if len(distinct) == 1 else None
