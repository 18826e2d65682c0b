"""Delimited text. Arrow splits the lines that a pattern proves plain, and the few others are split one by one."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from runtime.files.formats.csv_layout import Layout, detect_layout
from runtime.files.formats.reader import Batch, Reading, Record, as_tables, parsed_at
from runtime.files.formats.text import MAX_LINE_CHARACTERS, blocks

# RE2 runs out of room for a pattern of many more.
_MAX_PLAIN_WIDTH = 1000


def read_csv(reading: Reading) -> Iterator[Batch]:
    source = blocks(reading)
    text = next(source, "")
    layout = detect_layout(reading, text)
    line, text = text.count("\n", 0, layout.start) + 1, text[layout.start :]
    part, short_rows = reading.part, reading.settings["short_rows"]
    if part.start:
        source = blocks(reading, part)
        line, text = part.line, next(source, "")
    while True:
        more, most = next(source, ""), part.end and max(part.end - line, 0)
        batch, lines, rest = _read_block(text, line, most, layout, short_rows, bool(more))
        yield batch
        line, text = line + lines, rest + more
        if not more or (part.end and line >= part.end):
            part.reached = line
            return


def _read_block(
    text: str, line: int, most: int | None, layout: Layout, short_rows: bool, goes_on: bool
) -> tuple[Batch, int, str]:
    """
    The records that begin in its first `most` lines. Also returns how many lines it read, and the text of a record that
    ends in the next block.
    """
    lines = pc.split_pattern(pa.array([text]), "\n").flatten()[:-1][:most]
    plain = _plain(lines, layout)
    records, done, rest = [], 0, ""
    others = np.flatnonzero(~plain & (pc.binary_length(lines).to_numpy() > 0))
    starts = np.append(0, np.cumsum(pc.utf8_length(lines).to_numpy() + 1)) if len(others) else others
    for place in map(int, others):
        if place < done:
            continue
        start = int(starts[place])
        cells, end, problem, unfinished = layout.dialect.split(text, start, layout.widths[0])
        if unfinished and goes_on and len(text) - start < MAX_LINE_CHARACTERS:
            lines, plain, rest = lines[:place], plain[:place], text[start:]
            break
        is_row = problem or (any(cells) and (cells != layout.header_cells or len(cells) == 1))
        if problem := problem or (_misfit(cells, layout, short_rows) if is_row else None):
            records.append(Record(line + place, problem, text[start : starts[place + 1] - 1], []))
            continue
        if is_row:
            records.append(Record(line + place, None, None, [cell or None for cell in cells]))
        done = place + text.count("\n", start, end)
        plain[place:done] = False

    batch = Batch(*as_tables(records, layout.header))
    if plain.any():
        split = Batch(_split_plain(lines.filter(plain), layout), parsed_at(np.flatnonzero(plain) + line))
        batch = split.joined(batch).in_order() if records else split
    return batch, max(len(lines), done), rest


def _plain(lines: pa.Array, layout: Layout) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    dialect, named, width = layout.dialect, len(layout.header), layout.widths[0]
    if width > _MAX_PLAIN_WIDTH or not dialect.delimiter.isascii():
        return np.zeros(len(lines), bool)
    delimiter = rf"\x{{{ord(dialect.delimiter):x}}}"
    pattern = dialect.plain_line(named).removesuffix("$") + delimiter * (width - named) + "$"
    plain = pc.and_(
        pc.match_substring_regex(lines, pattern),
        pc.match_substring_regex(lines, f'[^"{dialect.padding}{delimiter}]'),
    )
    if title := next(iter(layout.header_cells), None):
        # It may be the header again, where files were joined.
        plain = pc.and_not(plain, pc.starts_with(pc.utf8_ltrim(lines, f'"{dialect.padding}'), title))
    return np.array(plain)


def _split_plain(lines: pa.Array, layout: Layout) -> pa.Table:
    dialect, names = layout.dialect, [str(place) for place in range(layout.widths[0])]
    data = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer()
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(column_names=names, block_size=data.size + 1, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=dialect.delimiter, quote_char=dialect.quoting is not False and '"'),
        pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
    )
    trimmed = (pc.utf8_trim(cells, dialect.padding) for cells in table.columns[: len(layout.header)])
    return pa.table([pc.if_else(pc.equal(cells, ""), None, cells) for cells in trimmed], layout.header)


def _misfit(cells: list[str], layout: Layout, short_rows: bool) -> str | None:
    named = len(layout.header)
    if (len(cells) in layout.widths or (short_rows and len(cells) < layout.widths[0])) and not any(cells[named:]):
        return None
    if len(cells) in layout.widths:
        return f"has a value after its {named} columns"
    expected = f"{'the header' if layout.header_cells else 'column_schema'} has {named}"
    fix = ' (set "short_rows": true if rows leave out their empty last cells)' if len(cells) < named else ""
    return f"has {len(cells)} field{'s' * (len(cells) != 1)}, but {expected}{fix}"
