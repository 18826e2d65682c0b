"""
JSON lines. The lines that a pattern proves to be flat objects are cut at their quote marks, a block at a time, and the
others are parsed one by one.

Arrow's own JSON reader would round numbers, and cannot go on after a bad line.
"""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from runtime.files.formats.json_file import items_on
from runtime.files.formats.json_values import Number, kind_of
from runtime.files.formats.objects import Objects
from runtime.files.formats.reader import Batch, Reading, parsed_at
from runtime.files.formats.text import blocks

Numbers = np.ndarray[Any, np.dtype[Any]]

_HEX = "[0-9a-fA-F]"
# Half of a surrogate pair is no text.
_CODE = rf"u(?:[0-9a-cefA-CEF]{_HEX}{{3}}|[dD][0-7]{_HEX}{{2}}|[dD][89abAB]{_HEX}{{2}}\\u[dD][c-fC-F]{_HEX}{{2}})"
_STRING = rf'"(?:[^"\\]|\\(?:["\\/bfnrt]|{_CODE}))*"'
_PAIR = rf"{_STRING}: ?(?:{_STRING}|-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|true|false|null)"
_FLAT = rf"^\{{{_PAIR}(?:, ?{_PAIR})*\}}$"
_MAX_CELLS = 1 << 23
_QUOTE, _COLON, _SPACE, _NULL, _TRUE, _FALSE = b'": ntf'
# Any whole number of up to so many characters is a long.
_SHORT = 18


@dataclass
class _Flat:
    """Some of a block's lines, by their places in it."""

    rows: Numbers = field(default_factory=lambda: np.zeros(0, np.int64))
    cells: dict[str, pa.Array] = field(default_factory=dict)
    kinds: Counter[tuple[str, str]] = field(default_factory=Counter)


def read_lines(reading: Reading) -> Iterator[Batch]:
    part, objects, line = reading.part, Objects(reading), reading.part.line
    for text in blocks(reading, part):
        lines = pc.split_pattern(pa.array([text]), "\n").flatten()[:-1][: part.end and part.end - line]
        flat, taken = _flat(lines, objects), 0
        objects.kinds += flat.kinds
        others = np.delete(np.arange(len(lines)), flat.rows)
        for item in items_on(zip((others + line).tolist(), lines.take(others).to_pylist(), strict=True)):
            objects.add(item)
            if objects.is_full:
                before = int(np.searchsorted(flat.rows, item.line - line))
                yield _mixed(objects.batch(), flat, slice(taken, before), line)
                taken = before
        yield _mixed(objects.batch(), flat, slice(taken, None), line)
        line += len(lines)
        if line == part.end:
            break
    if line == part.line:
        yield objects.batch()


def _mixed(parsed: Batch, flat: _Flat, taken: slice, line: int) -> Batch:
    rows, keys = flat.rows[taken], parsed.cells.column_names
    if not len(rows):
        return parsed
    nothing = pa.nulls(len(rows), pa.string())
    cells = pa.table([flat.cells[key][taken] if key in flat.cells else nothing for key in keys], keys)
    batch = replace(parsed, cells=cells, origin=parsed_at(rows + line))
    return batch.joined(parsed).in_order() if len(parsed) else batch


def _flat(lines: pa.Array, objects: Objects) -> _Flat:
    """Every rule about keys stays with `objects`, which gets each line that has a new, repeated or opened one."""
    rows = np.flatnonzero(pc.match_substring_regex(lines.view(pa.binary()), _FLAT).to_numpy(zero_copy_only=False))
    if not len(rows):
        return _Flat()
    pairs = _Pairs(lines.take(rows))
    keys = pairs.texts(np.arange(len(pairs.row)) * 4).dictionary_encode()
    names = keys.dictionary.to_pylist()
    if (len(names) + len(objects.places)) * len(rows) > _MAX_CELLS:
        return _Flat()
    # For each key and row, which pair it is.
    grid = np.full((len(names), len(rows)), -1, np.int32)
    grid[keys.indices.to_numpy(), pairs.row] = np.arange(len(keys))
    has = grid >= 0
    is_plain = (has.sum(axis=0) == pairs.counts) & ~has[[name in objects.opened for name in names]].any(axis=0)
    is_plain[(has & is_plain)[[name not in objects.places for name in names]].argmax(axis=1)] = False
    flat = _Flat(rows[is_plain])
    for name, places in zip(names, grid[:, is_plain], strict=True):
        flat.cells[name], kinds = pairs.values(places)
        flat.kinds.update({(name, kind): count for kind, count in kinds.items() if count})
    return flat


class _Pairs:
    """Where the keys and values of flat objects are, in the bytes of their lines."""

    def __init__(self, lines: pa.Array) -> None:
        edges = np.frombuffer(lines.buffers()[1], np.int32, len(lines) + 1)
        text = lines.buffers()[2].to_pybytes()[: edges[-1]]
        self._has_escapes = b"\\" in text
        data = np.frombuffer(text.replace(b"\\\\", b"__").replace(b'\\"', b"__") if self._has_escapes else text, "u1")
        quotes = np.flatnonzero(data == _QUOTE)
        key_marks = np.flatnonzero(data[quotes[1::2] + 1] == _COLON) * 2
        opens, closes = quotes[key_marks], quotes[key_marks + 1]
        firsts = np.searchsorted(opens, edges)
        self.counts = np.diff(firsts)
        self.row = np.repeat(np.arange(len(lines)), self.counts)

        starts = closes + 2 + (data[closes + 2] == _SPACE)
        # A value ends before the comma that leads to the next key, or before its line's brace.
        ends = np.roll(opens - 1 - (data[opens - 1] == _SPACE), -1)
        ends[firsts[1:] - 1] = edges[1:] - 1
        self._initials = data[starts]
        is_quoted = self._initials == _QUOTE
        cuts = np.stack([opens + 1, closes, starts + is_quoted, ends - is_quoted], 1, dtype=np.int32).ravel()
        # Four to a pair: its key, a gap, its value and a gap.
        self._pieces = pa.StringArray.from_buffers(len(cuts) - 1, pa.py_buffer(cuts), pa.py_buffer(text))

    def texts(self, pieces: Any) -> pa.Array:
        texts = self._pieces.take(pieces)
        if not self._has_escapes or b"\\" not in texts.buffers()[2].to_pybytes():
            return texts
        escaped = pc.match_substring(texts, "\\").fill_null(False)
        distinct = texts.filter(escaped).dictionary_encode()
        read = json.loads('["' + '","'.join(distinct.dictionary.to_pylist()) + '"]', strict=False)
        return pc.replace_with_mask(texts, escaped, pa.array(read, pa.string()).take(distinct.indices))

    def values(self, places: Numbers) -> tuple[pa.Array, Counter[str]]:
        """Those of the pairs at these places, where -1 is none, and how many there are of each type."""
        initials = np.where(places < 0, _NULL, self._initials[places])
        cells = self.texts(pa.array(places * 4 + 2, mask=initials == _NULL))
        is_text, is_boolean = initials == _QUOTE, (initials == _TRUE) | (initials == _FALSE)
        kinds = Counter(string=int(is_text.sum()), boolean=int(is_boolean.sum()))
        if (is_number := ~(is_text | is_boolean) & (initials != _NULL)).any():
            numbers = cells.filter(is_number)
            whole = numbers.filter(pc.ascii_is_decimal(pc.ascii_ltrim(numbers, "-")))
            lengthy = whole.filter(pc.greater(pc.binary_length(whole), _SHORT)).to_pylist()
            kinds.update(double=len(numbers) - len(whole), long=len(whole) - len(lengthy))
            kinds.update(kind_of(Number(text)) for text in lengthy)
        return cells, kinds
