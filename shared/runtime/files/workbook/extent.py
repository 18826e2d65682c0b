"""Finds the part of a sheet that holds its table. Otherwise, one distant value would make the table huge."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from medallion_lake.errors import LakeError
from runtime.files.workbook.grid import FilledRow

_MAX_STRAYS = 10
_FAR_COLUMNS = 50
_FAR_ROWS = 1000
_MAX_EMPTY_COLUMNS = 1000
_MAX_ROWS = 1 << 24


class CellPosition(NamedTuple):
    """A cell's row and column, both counted from 0."""

    row: int
    column: int

    @property
    def address(self) -> str:
        letters = ""
        rest = self.column + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters}{self.row + 1}"


class Extent(NamedTuple):
    columns: range
    strays: list[CellPosition]


@dataclass
class Occupancy:
    """Records where a sheet's values are. Memory use does not grow with the number of rows."""

    _counts: Counter[int] = field(default_factory=Counter)
    _first_cells: dict[int, list[CellPosition]] = field(default_factory=dict)
    """The first few cells of each column."""
    _far_down: list[CellPosition] = field(default_factory=list)
    """The cells of the last few rows, if each is alone in its row and a wide gap comes before them."""
    _last_row: int = -1

    def add(self, row: FilledRow) -> None:
        number, cells = row
        if not self._last_row < number < _MAX_ROWS:
            raise ValueError(f"row {number + 1} is out of order")
        is_far = bool(self._far_down) or (bool(self._counts) and number - self._last_row > _FAR_ROWS)
        if is_far and len(cells) == 1 and len(self._far_down) < _MAX_STRAYS:
            self._far_down += [CellPosition(number, column) for column in cells]
        else:
            self._far_down.clear()
        self._last_row = number
        for column in cells:
            self._counts[column] += 1
            if self._counts[column] <= _MAX_STRAYS:
                self._first_cells.setdefault(column, []).append(CellPosition(number, column))

    def extent(self, label: str) -> Extent:
        """Returns the table's columns, and the few cells that lie far below it or far to either side."""
        strays = set(self._far_down if len(self._far_down) * 2 < self._counts.total() else ())
        counts = self._counts - Counter(cell.column for cell in strays)
        blocks = _split_at_gaps(sorted(counts))
        sizes = [sum(counts[column] for column in block) for block in blocks]
        columns: list[int] = []
        for block, size in zip(blocks, sizes, strict=True):
            if size <= _MAX_STRAYS and size < max(sizes):
                strays.update(cell for column in block for cell in self._first_cells[column])
            else:
                columns += block
        if not columns:
            return Extent(range(0), [])
        span = range(columns[0], columns[-1] + 1)
        if len(span) - len(columns) > _MAX_EMPTY_COLUMNS:
            first, last = (self._first_cells[column][0].address for column in (columns[0], columns[-1]))
            raise LakeError(
                f"{label} has values as far apart as {first} and {last}, with {len(span) - len(columns):,} empty "
                "columns between them. Delete the values outside the table, or move them to another sheet."
            )
        return Extent(span, sorted(strays))


def _split_at_gaps(columns: list[int]) -> list[list[int]]:
    """Splits the sorted columns at each wide gap."""
    blocks: list[list[int]] = []
    for column in columns:
        if not blocks or column - blocks[-1][-1] > _FAR_COLUMNS:
            blocks.append([])
        blocks[-1].append(column)
    return blocks
