"""
The few rows at the top or the end of a file that are no data: more lines of a header, units, a footer.

A note, which is one cell of prose, is left out. Anything else might be a row, whose loss would end a version in a
history, so the load stops and asks.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import takewhile
from statistics import median_low
from typing import NamedTuple

from medallion_lake.errors import LakeError, count_of, shown
from runtime.files.cells.spellings import NO_VALUE, TOTAL, VALUE
from runtime.files.formats.reader import Batch, Part, Reading
from runtime.files.headers import count_known

_MOST = 10
_SAMPLED_ROWS, _SAMPLED_BYTES, _SAMPLED_COLUMNS = 200, 16 << 20, 100
_NOTE = re.compile(r"(sources?|notes?|quelle|fuente|fonte|disclaimer|copyright)\b.*:|©|\*|\(\w\) ", re.I)
_BELOW, _LAST = "skip_rows_after_header", "skip_last_rows"


class _Row(NamedTuple):
    line: int
    cells: dict[int, str]
    """Those that say something, by their place."""
    is_parsed: bool
    follows_a_gap: bool


def without_margins(read: Callable[[Reading], Iterator[Batch]], reading: Reading) -> Iterator[Batch]:
    below, last = reading.settings["skip_rows_after_header"], reading.settings["skip_last_rows"]
    part, batches = reading.part, read(reading)
    if part.start and part.end:
        yield from batches
        return
    held = _first_rows(batches, below or 0)
    first = _first_rows(read(replace(reading, part=Part())), below or 0) if part.start else held
    body = _Body(first.part(below or 0, _SAMPLED_ROWS), reading)
    if not part.start:
        held = held.part(body.margin(_BELOW, below, _rows(held.part(0, below or _MOST + 1))))
    if part.end:
        _require_rows(first, (below or 0) + _SAMPLED_ROWS, reading)
        yield held
        yield from batches
        return
    keep = last or _MOST + 2
    for batch in batches:
        ready = max(0, len(held) - max(0, keep - len(batch)))
        if ready:
            yield held.part(0, ready)
        held = held.part(ready).joined(batch)
    if part.start:
        _require_rows(held, keep, reading)
    footer = body.margin(_LAST, last, _rows(held.part(max(0, len(held) - keep)))[::-1])
    yield held.part(0, max(0, len(held) - footer))


def _first_rows(batches: Iterator[Batch], below: int) -> Batch:
    held = next(batches)
    while len(held) < below + _SAMPLED_ROWS and (len(held) < below or held.cells.nbytes < _SAMPLED_BYTES):
        if (more := next(batches, None)) is None:
            break
        held = held.joined(more)
    return held


def _require_rows(edge: Batch, least: int, reading: Reading) -> None:
    if len(edge) < least:
        raise LakeError(f"A part of {reading.member.name} has too few rows to judge its margin. Read the file whole.")


def _rows(batch: Batch) -> list[_Row]:
    columns = [cells.to_pylist() for cells in batch.cells.columns[:_SAMPLED_COLUMNS]]
    rows: list[_Row] = []
    for at, origin in enumerate(batch.origin.to_pylist()):
        cells = {
            place: text for place, each in enumerate(columns) if (text := each[at]) and not NO_VALUE.fullmatch(text)
        }
        expected = rows[-1].line + 1 + "".join(rows[-1].cells.values()).count("\n") if rows else origin["line"]
        rows.append(_Row(origin["line"], cells, not origin["problem"], origin["line"] > expected))
    return rows


class _Body:
    """What the file's rows look like."""

    def __init__(self, sample: Batch, reading: Reading) -> None:
        self.reading = reading
        self.nulls = {*reading.settings["null_values"], *(it for each in reading.columns for it in each["null_values"])}
        rows = [row for row in _rows(sample) if row.is_parsed]
        self.width = median_low([len(row.cells) for row in rows] or [0])
        self.is_unbroken = sum(row.follows_a_gap for row in rows[:-_MOST] or rows[: len(rows) // 2]) == 0
        self.valued: set[int] = set()
        """The places of the columns that hold numbers or dates."""
        self.longest: dict[int, int] = {}
        text = [column for column in reading.columns if column["type"] == "string"]
        for place, title in enumerate(sample.cells.column_names[:_SAMPLED_COLUMNS]):
            cells = [row.cells[place] for row in rows if place in row.cells and len(row.cells) > 1]
            self.longest[place] = max(map(len, cells), default=0)
            fits = [bool(VALUE.fullmatch(cell)) for cell in cells if cell not in self.nulls]
            inner = fits[_MOST:-_MOST]
            if sum(fits) >= max(2, len(fits) / 2) and sum(inner) >= 0.9 * len(inner) and not count_known([title], text):
                self.valued.add(place)

    def margin(self, key: str, configured: int | None, rows: list[_Row]) -> int:
        """How many of the rows, which go inwards from that edge, to leave out."""
        name, where = self.reading.member.name, "at its end" if key == _LAST else "below its header"
        if configured is not None:
            if row := next(filter(self._is_data, rows[:configured]), None):
                self.reading.warn(f"{key} leaves out line {row.line:,} of {name}, which looks like a row. Check it.")
            return configured
        if key == _LAST and (broken := [*takewhile(lambda row: not row.is_parsed, rows)]) and len(broken) < len(rows):
            self.reading.warn(f"{name} ends in what cannot be parsed. If that is a footer, set {key} to {len(broken)}.")
        edge = [*takewhile(lambda row: row.is_parsed and (self._misfits(row) or self._is_sparse(row)), rows)]
        count = max((n for n, row in enumerate(edge, 1) if self._is_odd(row, key == _LAST)), default=0)
        if not count or len(edge) > _MOST or count == len(rows) or self.width < 2:
            return 0
        first = min(edge[:count])
        found = f"{name} has {count_of(count, 'row')} {where} unlike the others, from line {first.line:,}"
        found += f': "{_words(first)}"'
        if all(map(self._is_note, edge[:count])):
            self.reading.warn(f"{found}. Taken for a {'footer' if key == _LAST else 'note'}, and left out.")
        elif self.reading.proposes:
            self.reading.warn(f"{found}. Left out by {key}.")
            self.reading.found[key] = count
        else:
            raise LakeError(f"{found}.\n  Set {key} to {count} if that is no data, or to 0 if it is.")
        return count

    def _misfits(self, row: _Row) -> list[str]:
        cells = (cell for place, cell in row.cells.items() if place in self.valued)
        return [cell for cell in cells if not VALUE.fullmatch(cell) and cell not in self.nulls]

    def _is_sparse(self, row: _Row) -> bool:
        return 0 < len(row.cells) * 2 <= self.width

    def _is_data(self, row: _Row) -> bool:
        is_total = TOTAL.fullmatch(row.cells.get(0, ""))
        return bool(self.valued & row.cells.keys()) and not (self._misfits(row) or self._is_sparse(row) or is_total)

    def _is_note(self, row: _Row) -> bool:
        if len(row.cells) != 1:
            return False
        ((place, text),) = row.cells.items()
        is_unlike = self._misfits(row) or len(text) > 2 * self.longest[place] + 10
        return bool((is_unlike and len(text.split()) > 2) or (" " in text and _NOTE.match(text)))

    def _is_odd(self, row: _Row, at_the_end: bool) -> bool:
        misfits = self._misfits(row)
        are_labels = len(misfits) == len(self.valued & row.cells.keys()) and (
            len(misfits) > 1 or len(misfits) == len(row.cells) or any(cell[0] in "([" for cell in misfits)
        )
        stands_apart = at_the_end and self.is_unbroken and row.follows_a_gap and self._is_sparse(row)
        return self._is_note(row) or are_labels or stands_apart


def _words(row: _Row) -> str:
    return shown(" ".join(", ".join(row.cells.values()).split())[:80])
