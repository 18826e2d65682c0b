"""Text whose columns stand at fixed positions."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from medallion_lake.errors import LakeError, count_of
from runtime.files.cells.spellings import VALUE
from runtime.files.formats.reader import ORIGIN, Batch, Reading
from runtime.files.formats.text import blocks
from runtime.files.headers import count_known, distinct_titles

_RULE = r"^[-=_+| \x1a]*$"
_HEADER_LINES = 50
_SAMPLED_LINES = 5000
_MARGIN = 10


def looks_fixed(reading: Reading, head: str) -> bool:
    lines = head.split("\n")[: -1 if len(head) > 60_000 else None]
    lines = _table(lines, reading.settings["skip_lines"])[1]
    is_delimited = any(sum(sign in line for line in lines) * 2 > len(lines) for sign in ",\t;|")
    if len(lines) < 3 or is_delimited or sum("  " in line for line in lines) * 2 <= len(lines):
        return False
    if len(_fields(lines)) > 2:
        return True
    reading.warn(f'{reading.member.name} was read as one column. If it has fixed widths, set "format": "fixed".')
    return False


def read_fixed(reading: Reading) -> Iterator[Batch]:
    source = blocks(reading)
    lines = next(source, "").split("\n")[:-1]
    start = reading.settings["skip_lines"] or 0
    positions, start = (_configured if reading.columns else _detected)(reading, lines, start)
    end, line = max(last for _, last in positions.values()), start + 1
    for texts in chain([lines[start:]], (block.split("\n")[:-1] for block in source)):
        whole = pa.array(texts, pa.string())
        kept = pc.invert(pc.match_substring_regex(whole, _RULE))
        rows, numbers = whole.filter(kept), np.flatnonzero(kept) + line
        cut = (pc.utf8_slice_codeunits(rows, first - 1, last) for first, last in positions.values())
        cells = [pc.if_else(pc.equal(it, ""), None, it) for it in map(pc.utf8_trim_whitespace, cut)]
        if (pc.max(pc.utf8_length(pc.utf8_rtrim_whitespace(rows))).as_py() or 0) > end:
            reading.warn(f"{reading.member.name} has text past position {end}, which no column takes.")
        origin = pa.table([numbers, *[pa.nulls(len(rows), pa.string())] * 2], schema=ORIGIN)
        yield Batch(pa.table(cells, list(positions)), origin)
        line += len(texts)


def _configured(reading: Reading, lines: list[str], start: int) -> tuple[dict[str, list[int]], int]:
    """A line is the header only if it names the columns, so that no row is taken for one."""
    if unplaced := [column["headers"][0] for column in reading.columns if not column["position"]]:
        raise LakeError(f'{reading.member.name} has fixed widths, so "{unplaced[0]}" needs a position: [first, last].')
    positions = {column["headers"][0]: column["position"] or [] for column in reading.columns}
    for number, line in enumerate(lines[start : start + _HEADER_LINES], start):
        if count_known([line[first - 1 : last] for first, last in positions.values()], reading.columns) * 2 > len(
            positions
        ):
            if _filled(lines[start:number]):
                reading.warn(
                    f"{reading.member.name} has {count_of(number - start, 'line')} above its header, taken for a title."
                )
            return positions, number + 1
    return positions, start


def _detected(reading: Reading, lines: list[str], start: int) -> tuple[dict[str, list[int]], int]:
    name, (start, sample) = reading.member.name, _table(lines, reading.settings["skip_lines"])
    if start and reading.settings["skip_lines"] is None:
        reading.warn(f"{name} has {count_of(start, 'line')} above its table, taken for a title.")
    if not sample:
        raise LakeError(f"{name} is empty. Check the source.")
    fields = _fields(sample)
    fields[-1][1] = max(map(len, lines))
    top, *rows = [[line[first - 1 : last].strip() for first, last in fields] for line in sample[:20]]
    has_header = reading.settings["header"] and not any(map(VALUE.fullmatch, top))
    if has_header and reading.settings["skip_lines"] is None and not any(map(VALUE.fullmatch, chain(*rows))):
        raise LakeError(
            f'The first line of {name} may not be its header. Set skip_lines to 0 if it is, or "header": false.'
        )
    positions = dict(zip(distinct_titles(top if has_header else [""] * len(top)), fields, strict=True))
    reading.found["positions"] = positions
    if not reading.proposes:
        reading.warn(f"{name} was read by the positions {fields}. Give each column its position in column_schema.")
    return positions, next(n for n in range(start, len(lines)) if _filled([lines[n]])) + 1 if has_header else start


def _table(lines: list[str], skip_lines: int | None) -> tuple[int, list[str]]:
    """Where it starts, and a sample. A title or a footer stands apart by a blank line, and would hide the gaps."""
    blanks = [number for number, line in enumerate(lines[:_SAMPLED_LINES]) if not line.strip()]
    starts = [skip_lines or 0, *(it + 1 for it in blanks if it < _MARGIN and skip_lines is None)]
    ends = [_SAMPLED_LINES + starts[0], *(it for it in reversed(blanks) if it > len(lines) - _MARGIN)]
    choices = [(start, _filled(lines[start:end])) for start in starts for end in ends]
    whole = len(choices[0][1])
    choices[1:] = [(start, sample) for start, sample in choices[1:] if max(2, whole // 2) < len(sample) < whole]
    return max(choices, key=lambda choice: len(_fields(choice[1])) if choices[1:] else 0)


def _filled(lines: list[str]) -> list[str]:
    return [line.replace("\u00a0", " ") for line in lines if not re.match(_RULE, line)]


def _fields(lines: list[str]) -> list[list[int]]:
    """Between the places that are blank in every line. A gap goes to the side on which values grow."""
    used = np.zeros(max(map(len, lines)), bool)
    for line in lines:
        used[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    fields: list[list[int]] = []
    follows_a_number = False
    for run in re.finditer("\1+", used.tobytes().decode()):
        cells = [cell for line in lines if (cell := line[run.start() : run.end()].ljust(len(run[0]))).strip()]
        # Without the first, which may be a header.
        on_the_left, on_the_right = (all(cell[end] != " " for cell in cells[1:]) for end in (0, -1))
        is_number = sum(bool(VALUE.fullmatch(cell.strip())) for cell in cells) * 2 >= len(cells)
        gap = run.start() - fields[-1][1] if fields else 0
        if gap == 1 and not (is_number or follows_a_number) and not (on_the_left and len(cells) * 2 > len(lines)):
            # Words of one text that happen to part at the same place.
            fields[-1][1] = run.end()
        elif fields and not (is_number and on_the_right):
            fields[-1][1] = run.start()
            fields.append([run.start() + 1, run.end()])
        else:
            fields.append([fields[-1][1] + 1 if fields else 1, run.end()])
        follows_a_number = is_number
    return fields
