"""Reads fixed-width text."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from medallion_lake.errors import LakeError, format_count
from runtime.files.cells.spellings import VALUE
from runtime.files.formats.reader import ORIGIN, CellBatch, ReadContext
from runtime.files.formats.text import read_blocks
from runtime.files.headers import count_known_columns, unique_header_names

_BLANK_OR_RULER = r"^[-=_+| \x1a]*$"
_HEADER_LINES = 50
_SAMPLED_LINES = 5000
_MARGIN = 10


def looks_fixed(context: ReadContext, head: str) -> bool:
    lines = head.split("\n")[: -1 if len(head) > 60_000 else None]
    lines = _find_table(lines, context.settings["skip_lines"])[1]
    is_delimited = any(sum(delimiter in line for line in lines) * 2 > len(lines) for delimiter in ",\t;|")
    if len(lines) < 3 or is_delimited or sum("  " in line for line in lines) * 2 <= len(lines):
        return False
    if len(_find_fields(lines)) > 2:
        return True
    context.warn(f'{context.member.name} was read as one column. If it has fixed widths, set "format": "fixed".')
    return False


def read_fixed(context: ReadContext) -> Iterator[CellBatch]:
    source = read_blocks(context)
    lines = next(source, "").split("\n")[:-1]
    start = context.settings["skip_lines"] or 0
    find_positions = _configured_positions if context.columns else _detect_positions
    positions, start = find_positions(context, lines, start)
    end = max(last for _, last in positions.values())
    line = start + 1
    for texts in chain([lines[start:]], (block.split("\n")[:-1] for block in source)):
        block_lines = pa.array(texts, pa.string())
        is_row = pc.invert(pc.match_substring_regex(block_lines, _BLANK_OR_RULER))
        rows = block_lines.filter(is_row)
        numbers = np.flatnonzero(is_row) + line
        sliced = (pc.utf8_slice_codeunits(rows, first - 1, last) for first, last in positions.values())
        cells = [pc.if_else(pc.equal(column, ""), None, column) for column in map(pc.utf8_trim_whitespace, sliced)]
        if (pc.max(pc.utf8_length(pc.utf8_rtrim_whitespace(rows))).as_py() or 0) > end:
            context.warn(f"{context.member.name} has text past position {end}, which is not part of any column.")
        origin = pa.table([numbers, *[pa.nulls(len(rows), pa.string())] * 2], schema=ORIGIN)
        yield CellBatch(pa.table(cells, list(positions)), origin)
        line += len(texts)


def _configured_positions(context: ReadContext, lines: list[str], start: int) -> tuple[dict[str, list[int]], int]:
    """
    Returns the positions from column_schema, and the index of the first data line.

    A line counts as the header only if it names most of the columns, so that a row is never mistaken for a header.
    """
    if unplaced := [column["headers"][0] for column in context.columns if not column["position"]]:
        raise LakeError(f'{context.member.name} has fixed widths, so "{unplaced[0]}" needs a position: [first, last].')
    positions = {column["headers"][0]: column["position"] or [] for column in context.columns}
    for number, line in enumerate(lines[start : start + _HEADER_LINES], start):
        cells = [line[first - 1 : last] for first, last in positions.values()]
        if count_known_columns(cells, context.columns) * 2 > len(positions):
            if _content_lines(lines[start:number]):
                title_lines = format_count(number - start, "line")
                context.warn(f"{context.member.name} has {title_lines} above its header, skipped as a title.")
            return positions, number + 1
    return positions, start


def _detect_positions(context: ReadContext, lines: list[str], start: int) -> tuple[dict[str, list[int]], int]:
    """Returns the positions detected from a sample, and the index of the first data line."""
    name = context.member.name
    start, sample = _find_table(lines, context.settings["skip_lines"])
    if start and context.settings["skip_lines"] is None:
        context.warn(f"{name} has {format_count(start, 'line')} above its table, skipped as a title.")
    if not sample:
        raise LakeError(f"{name} is empty. Check the source.")
    fields = _find_fields(sample)
    fields[-1][1] = max(map(len, lines))
    top, *rows = [[line[first - 1 : last].strip() for first, last in fields] for line in sample[:20]]
    has_header = context.settings["header"] and not any(map(VALUE.fullmatch, top))
    if has_header and context.settings["skip_lines"] is None and not any(map(VALUE.fullmatch, chain(*rows))):
        raise LakeError(
            f'The first line of {name} may not be its header. Set skip_lines to 0 if it is, or "header": false.'
        )
    positions = dict(zip(unique_header_names(top if has_header else [""] * len(top)), fields, strict=True))
    context.detected["positions"] = positions
    if not context.is_profiling:
        context.warn(
            f"{name} was read with the detected positions {fields}. Give each column its position in column_schema."
        )
    if not has_header:
        return positions, start
    header_index = next(index for index in range(start, len(lines)) if _content_lines([lines[index]]))
    return positions, header_index + 1


def _find_table(lines: list[str], skip_lines: int | None) -> tuple[int, list[str]]:
    """
    Returns the index of the table's first line, and a sample of its lines.

    A title or footer that a blank line separates from the table is excluded, because it would hide the column gaps.
    """
    blanks = [number for number, line in enumerate(lines[:_SAMPLED_LINES]) if not line.strip()]
    starts = [skip_lines or 0, *(blank + 1 for blank in blanks if blank < _MARGIN and skip_lines is None)]
    ends = [_SAMPLED_LINES + starts[0], *(blank for blank in reversed(blanks) if blank > len(lines) - _MARGIN)]
    choices = [(start, _content_lines(lines[start:end])) for start in starts for end in ends]
    sample_size = len(choices[0][1])
    choices[1:] = [
        (start, sample) for start, sample in choices[1:] if max(2, sample_size // 2) < len(sample) < sample_size
    ]
    return max(choices, key=lambda choice: len(_find_fields(choice[1])) if choices[1:] else 0)


def _content_lines(lines: list[str]) -> list[str]:
    return [line.replace("\u00a0", " ") for line in lines if not re.match(_BLANK_OR_RULER, line)]


def _find_fields(lines: list[str]) -> list[list[int]]:
    """
    Returns the [first, last] positions of the fields, which are separated where every line is blank.

    A gap is given to the field whose values would grow into it.
    """
    used = np.zeros(max(map(len, lines)), bool)
    for line in lines:
        used[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    fields: list[list[int]] = []
    follows_a_number = False
    for run in re.finditer("\1+", used.tobytes().decode()):
        cells = [cell for line in lines if (cell := line[run.start() : run.end()].ljust(len(run[0]))).strip()]
        # The first cell is ignored, because it may be a header.
        is_left_aligned, is_right_aligned = (all(cell[end] != " " for cell in cells[1:]) for end in (0, -1))
        is_number = sum(bool(VALUE.fullmatch(cell.strip())) for cell in cells) * 2 >= len(cells)
        gap = run.start() - fields[-1][1] if fields else 0
        if gap == 1 and not (is_number or follows_a_number) and not (is_left_aligned and len(cells) * 2 > len(lines)):
            # This gap is only a space between words that happens to line up in every row.
            fields[-1][1] = run.end()
        elif fields and not (is_number and is_right_aligned):
            fields[-1][1] = run.start()
            fields.append([run.start() + 1, run.end()])
        else:
            fields.append([fields[-1][1] + 1 if fields else 1, run.end()])
        follows_a_number = is_number
    return fields
