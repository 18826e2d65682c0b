"""
Decides which notation a column uses when cells such as 01/02/2026 or 1,234 are ambiguous.

Other cells in the same file may prove the notation. The first notation has the day first or a decimal point. The second
notation has the month first or a decimal comma.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from medallion_lake.errors import redact_source_text
from runtime.files.cells.date_parsing import EXCEL_EPOCHS
from runtime.files.cells.numbers import parse_number
from runtime.files.headers import snake_case
from runtime.spec import ColumnSpec

FIRST_NOTATION, SECOND_NOTATION = 0, 1
_DATE_NOTATIONS = ("the day first", "the month first")
_NUMBER_NOTATIONS = ("a decimal point", "a decimal comma")
# The only letters allowed before the number are a currency's, because codes such as E11.9 prove nothing.
_WITH_A_UNIT = re.compile(
    r"[-+\u2212(<>~]?(?:[A-Z]{0,2}[$€£¥₹]|[A-Z]{3}\s)?\s?-?(\d(?:[\d.,]*?\d)??)\s?(?:[^\d.,]{1,8}[\d.]?)?"
)
_LIST = r"^\d+(?:(?:, ?\d+){2,}|(?:\.\d+){2,}|, \d+)$"
_ID_NAME = re.compile(r"(^|_)(ids?|codes?|keys|refs|versions?)$|_list$")
_ID_PAIR = re.compile(r"[1-9]\d*,[1-9]\d*")
_SAMPLE_SIZE = 1000


@dataclass
class NotationEvidence:
    """The evidence about notation in one column of one file."""

    proofs: dict[int, str] = field(default_factory=dict)
    """For each notation, an example of a cell that is valid only in that notation."""
    ambiguous_cells: dict[str, str] = field(default_factory=dict)
    """For each separator, an example of a cell that is valid in both notations."""
    lossy_notations: set[int] = field(default_factory=set)
    """The notations in which some ambiguous cell does not fit the column's type."""

    def record(self, text: str, candidates: tuple[object, object]) -> bool:
        """Records a cell, given its value (or None) in each notation. Returns whether the cell is ambiguous."""
        first, second = candidates
        if first == second:
            return False
        if first is None or second is None:
            self.proofs.setdefault(FIRST_NOTATION if second is None else SECOND_NOTATION, text)
            return False
        self.ambiguous_cells.setdefault("," if "," in text else ".", text)
        return True

    def add(self, other: "NotationEvidence") -> None:
        self.proofs = other.proofs | self.proofs
        self.ambiguous_cells = other.ambiguous_cells | self.ambiguous_cells
        self.lossy_notations |= other.lossy_notations


def is_temporal(column: ColumnSpec) -> bool:
    return column["type"] in ("date", "timestamp")


def spark_format(column: ColumnSpec) -> str | None:
    """Returns the format that Spark must apply, or None for a common format, which is faster to parse in Python."""
    is_common = re.fullmatch(
        r"yyyyMMdd|yyyy([-/.])MM?\1dd?|(dd?([-/.])MM?\3|MM?([-/.])dd?\4)yyyy", column["format"] or ""
    )
    return None if is_common or column["format"] in EXCEL_EPOCHS else column["format"]


def configured_notation(column: ColumnSpec) -> int | None:
    """Returns the notation that the column's decimal_mark or format sets, if any."""
    if not is_temporal(column):
        return {".": FIRST_NOTATION, ",": SECOND_NOTATION}.get(column["decimal_mark"] or "")
    letters = re.sub(r"'[^']*'|[^dMy]", "", column["format"] or "")
    return {"d": FIRST_NOTATION, "M": SECOND_NOTATION}.get(letters[:1])


def is_named_for_ids(header_name: str) -> bool:
    """Returns whether a header, such as county_ids or version, implies that commas and points separate ids."""
    return bool(_ID_NAME.search(snake_case(header_name)))


def may_be_two_ids(text: str) -> bool:
    """
    Returns whether a cell could be a list of two ids. For example, 5,9 could be, but 0,5 and -5,9 could not.

    Such a cell proves nothing about the notation of other columns.
    """
    return bool(_ID_PAIR.fullmatch(text))


def has_lists(cells: pa.Array) -> bool:
    """Returns whether a cell such as 23,12,53 or 1.2.3 shows that the column's 5,9 or 1.2 is a list too."""
    if cells.type != pa.string():
        return False
    lists = cells.filter(pc.match_substring_regex(cells, _LIST)).unique()[:_SAMPLE_SIZE].to_pylist()
    return any(parse_number(text) == (None, None) for text in lists)


def text_column_evidence(cells: pa.Array, header_name: str) -> NotationEvidence:
    """Returns the evidence in a text column, if most of its cells are numbers with units, such as 8,91M or 1,46%."""
    if cells.type != pa.string() or is_named_for_ids(header_name) or has_lists(cells):
        return NotationEvidence()
    texts = cells.drop_null().unique()[:_SAMPLE_SIZE].to_pylist()
    numbers = [match for text in texts if len(text) < 60 and (match := _WITH_A_UNIT.fullmatch(text))]
    if len(numbers) * 2 <= len(texts):
        return NotationEvidence()
    evidence = NotationEvidence()
    for number in numbers:
        if not may_be_two_ids(number[0]):
            evidence.record(number[1], parse_number(number[1]))
    return NotationEvidence(evidence.proofs)


def proven_notation(file_evidence: Iterable[NotationEvidence]) -> int | None:
    """Returns the notation that a file's numeric columns prove, or None if they prove neither or both."""
    return _single_value(notation for evidence in file_evidence for notation in evidence.proofs)


def resolve_notation(
    column: ColumnSpec, evidence: NotationEvidence, file_evidence: Iterable[NotationEvidence]
) -> int | None:
    """
    Returns the notation of a column's ambiguous cells, or None if the evidence does not decide it.

    `file_evidence` holds the evidence from all numbers in the file.
    """
    if evidence.proofs or is_temporal(column) or len(evidence.ambiguous_cells) != 1:
        return _single_value(evidence.proofs)
    if "," in evidence.ambiguous_cells:
        by_type = (
            FIRST_NOTATION
            if SECOND_NOTATION in evidence.lossy_notations or column["type"] in ("integer", "long")
            else None
        )
    elif column["type"] in ("integer", "long"):
        by_type = SECOND_NOTATION if FIRST_NOTATION in evidence.lossy_notations else None
    else:
        # Assume the standard notation. If 1.234 has too many decimals for the type, it must not be read as 1234.
        by_type = FIRST_NOTATION
    return _single_value({by_type, proven_notation(file_evidence)} - {None})


def notation_warning(
    column: ColumnSpec, evidence: NotationEvidence, notation: int | None, file_evidence: Iterable[NotationEvidence]
) -> str | None:
    """Returns a warning about how the column's ambiguous cells were read, or None if no warning is needed."""
    names = _DATE_NOTATIONS if is_temporal(column) else _NUMBER_NOTATIONS
    example = redact_source_text(next(iter(evidence.ambiguous_cells.values())))
    if notation is None:
        fix = '"format", such as "d/M/yyyy" or "M/d/yyyy"' if is_temporal(column) else '"decimal_mark" to "." or ","'
        return (
            f'"{example}" in {column["name"]} could have {names[FIRST_NOTATION]} or {names[SECOND_NOTATION]}. '
            f"Set its {fix}."
        )
    if is_temporal(column):
        proof = redact_source_text(evidence.proofs[notation])
        return f'{column["name"]} was read with {names[notation]}, as in "{proof}". Set its "format".'
    if (
        "." in evidence.ambiguous_cells
        and notation == FIRST_NOTATION
        and not evidence.proofs
        and proven_notation(file_evidence) is None
    ):
        return (
            f'"{example}" in {column["name"]} was read with a decimal point, but nothing in the file proves that the '
            'point is not a thousands separator. Set its "decimal_mark" to "." or ",".'
        )
    return None


def _single_value(candidates: Iterable[int | None]) -> int | None:
    distinct = set(candidates)
    return distinct.pop() if len(distinct) == 1 else None
