"""
Reads JSON lines.

Lines that match a pattern for flat objects are split at their quotes with NumPy, one block at a time. Other lines are
parsed one by one. Arrow's JSON reader is not used because it rounds numbers and cannot continue after a bad line.
"""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runtime.files.formats.json_file import parse_lines
from runtime.files.formats.json_values import JsonNumber, json_type
from runtime.files.formats.objects import ObjectBatcher
from runtime.files.formats.reader import CellBatch, ReadContext, origin_table
from runtime.files.formats.text import read_blocks

IndexArray = np.ndarray[Any, np.dtype[Any]]

_HEX = "[0-9a-fA-F]"
# The pattern excludes an unpaired surrogate, which is not valid text.
_CODE = rf"u(?:[0-9a-cefA-CEF]{_HEX}{{3}}|[dD][0-7]{_HEX}{{2}}|[dD][89abAB]{_HEX}{{2}}\\u[dD][c-fC-F]{_HEX}{{2}})"
_STRING = rf'"(?:[^"\\]|\\(?:["\\/bfnrt]|{_CODE}))*"'
_PAIR = rf"{_STRING}: ?(?:{_STRING}|-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|true|false|null)"
_FLAT = rf"^\{{{_PAIR}(?:, ?{_PAIR})*\}}$"
_MAX_CELLS = 1 << 23
_QUOTE, _COLON, _SPACE, _NULL, _TRUE, _FALSE = b'": ntf'
# An integer with at most this many characters always fits in a long.
_MAX_SAFE_LONG_LENGTH = 18


@dataclass
class _FlatRows:
    """The flat objects of a block. `rows` holds their line indexes within the block."""

    rows: IndexArray = field(default_factory=lambda: np.zeros(0, np.int64))
    cells: dict[str, pa.Array] = field(default_factory=dict)
    kinds: Counter[tuple[str, str]] = field(default_factory=Counter)


def read_lines(context: ReadContext) -> Iterator[CellBatch]:
    part = context.part
    objects = ObjectBatcher(context)
    line = part.line
    for text in read_blocks(context, part):
        max_lines = None if part.end is None else part.end - line
        lines = pc.split_pattern(pa.array([text]), "\n").flatten()[:-1][:max_lines]
        flat = _split_flat_lines(lines, objects)
        taken = 0
        objects.kinds += flat.kinds
        others = np.delete(np.arange(len(lines)), flat.rows)
        for item in parse_lines(zip((others + line).tolist(), lines.take(others).to_pylist(), strict=True)):
            objects.add(item)
            if objects.is_full:
                before = int(np.searchsorted(flat.rows, item.line - line))
                yield _merge_rows(objects.batch(), flat, slice(taken, before), line)
                taken = before
        yield _merge_rows(objects.batch(), flat, slice(taken, None), line)
        line += len(lines)
        if line == part.end:
            break
    if line == part.line:
        yield objects.batch()


def _merge_rows(parsed: CellBatch, flat: _FlatRows, taken: slice, line: int) -> CellBatch:
    """Merges a slice of the flat rows with the rows that were parsed one by one, in line order."""
    rows = flat.rows[taken]
    keys = parsed.cells.column_names
    if not len(rows):
        return parsed
    nulls = pa.nulls(len(rows), pa.string())
    cells = pa.table([flat.cells[key][taken] if key in flat.cells else nulls for key in keys], keys)
    batch = replace(parsed, cells=cells, origin=origin_table(rows + line))
    return batch.concat(parsed).sorted_by_line() if len(parsed) else batch


def _split_flat_lines(lines: pa.Array, objects: ObjectBatcher) -> _FlatRows:
    """
    Splits the lines that are flat objects.

    A line with a new, duplicate or flattened key is left to `objects`, so that the rules about keys live in one place.
    """
    rows = np.flatnonzero(pc.match_substring_regex(lines.view(pa.binary()), _FLAT).to_numpy(zero_copy_only=False))
    if not len(rows):
        return _FlatRows()
    pairs = _Pairs(lines.take(rows))
    keys = pairs.texts(np.arange(len(pairs.row)) * 4).dictionary_encode()
    names = keys.dictionary.to_pylist()
    if (len(names) + len(objects.key_indexes)) * len(rows) > _MAX_CELLS:
        return _FlatRows()
    # For each key and row, the index of the key-value pair, or -1 if the row lacks the key.
    grid = np.full((len(names), len(rows)), -1, np.int32)
    grid[keys.indices.to_numpy(), pairs.row] = np.arange(len(keys))
    has_key = grid >= 0
    is_plain = (has_key.sum(axis=0) == pairs.counts) & ~has_key[
        [name in objects.flattened_paths for name in names]
    ].any(axis=0)
    is_plain[(has_key & is_plain)[[name not in objects.key_indexes for name in names]].argmax(axis=1)] = False
    flat = _FlatRows(rows[is_plain])
    for name, indexes in zip(names, grid[:, is_plain], strict=True):
        flat.cells[name], kinds = pairs.values(indexes)
        flat.kinds.update({(name, kind): count for kind, count in kinds.items() if count})
    return flat


class _Pairs:
    """Locates the keys and values of flat objects in the bytes of their lines."""

    def __init__(self, lines: pa.Array) -> None:
        edges = np.frombuffer(lines.buffers()[1], np.int32, len(lines) + 1)
        text = lines.buffers()[2].to_pybytes()[: edges[-1]]
        self._has_escapes = b"\\" in text
        data = np.frombuffer(text.replace(b"\\\\", b"__").replace(b'\\"', b"__") if self._has_escapes else text, "u1")
        quotes = np.flatnonzero(data == _QUOTE)
        key_marks = np.flatnonzero(data[quotes[1::2] + 1] == _COLON) * 2
        opens = quotes[key_marks]
        closes = quotes[key_marks + 1]
        firsts = np.searchsorted(opens, edges)
        self.counts = np.diff(firsts)
        self.row = np.repeat(np.arange(len(lines)), self.counts)

        starts = closes + 2 + (data[closes + 2] == _SPACE)
        # A value ends before the comma that precedes the next key, or before its line's closing brace.
        ends = np.roll(opens - 1 - (data[opens - 1] == _SPACE), -1)
        ends[firsts[1:] - 1] = edges[1:] - 1
        self._initials = data[starts]
        is_quoted = self._initials == _QUOTE
        cuts = np.stack([opens + 1, closes, starts + is_quoted, ends - is_quoted], 1, dtype=np.int32).ravel()
        # Each pair has four pieces: the key, a gap, the value and another gap.
        self._pieces = pa.StringArray.from_buffers(len(cuts) - 1, pa.py_buffer(cuts), pa.py_buffer(text))

    def texts(self, pieces: Any) -> pa.Array:
        texts = self._pieces.take(pieces)
        if not self._has_escapes or b"\\" not in texts.buffers()[2].to_pybytes():
            return texts
        escaped = pc.match_substring(texts, "\\").fill_null(False)
        distinct = texts.filter(escaped).dictionary_encode()
        decoded = json.loads('["' + '","'.join(distinct.dictionary.to_pylist()) + '"]', strict=False)
        return pc.replace_with_mask(texts, escaped, pa.array(decoded, pa.string()).take(distinct.indices))

    def values(self, indexes: IndexArray) -> tuple[pa.Array, Counter[str]]:
        """Returns the values of the pairs at these indexes (null for -1), and the number of values of each type."""
        initials = np.where(indexes < 0, _NULL, self._initials[indexes])
        cells = self.texts(pa.array(indexes * 4 + 2, mask=initials == _NULL))
        is_text = initials == _QUOTE
        is_boolean = (initials == _TRUE) | (initials == _FALSE)
        kinds = Counter(string=int(is_text.sum()), boolean=int(is_boolean.sum()))
        if (is_number := ~(is_text | is_boolean) & (initials != _NULL)).any():
            numbers = cells.filter(is_number)
            integers = numbers.filter(pc.ascii_is_decimal(pc.ascii_ltrim(numbers, "-")))
            long_integers = integers.filter(pc.greater(pc.binary_length(integers), _MAX_SAFE_LONG_LENGTH)).to_pylist()
            kinds.update(double=len(numbers) - len(integers), long=len(integers) - len(long_integers))
            kinds.update(json_type(JsonNumber(text)) for text in long_integers)
        return cells, kinds
