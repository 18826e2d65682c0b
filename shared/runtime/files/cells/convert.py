"""A batch's column, typed. Arrow casts the cells in standard notation, and each other distinct text is read in turn."""

import datetime as dt
from functools import lru_cache
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from runtime.files.cells.dates import EXCEL_EPOCHS, date_readings, from_serial
from runtime.files.cells.notation import FIRST, SECOND, Evidence, configured, is_temporal, spark_format
from runtime.files.cells.numbers import fitted, number_readings
from runtime.files.cells.types import arrow_type, as_text
from runtime.spec import ColumnSpec

_TRUE = ("true", "t", "yes", "y", "1", "on", "wahr", "ja", "vrai", "oui", "verdadero", "sí")
_FALSE = ("false", "f", "no", "n", "0", "off", "falsch", "nein", "faux", "non", "falso")
_BOOLEANS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
_LONGEST = 400
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_DOUBTFUL_NUMBER = r"^-?[1-9]\d{0,2}\.\d{3}$"


class Converted(NamedTuple):
    value: pa.Array
    other: pa.Array
    """A doubtful cell's second reading."""
    doubtful: pa.Array
    text: pa.Array
    """Of the cells that may yet turn out unreadable."""
    evidence: Evidence


class _Cell(NamedTuple):
    value: Any
    other: Any = None
    doubtful: bool = False
    readings: tuple[Any, Any] = (None, None)
    """Before they are fitted to the type, and only where the notation is open."""


def convert(cells: pa.Array, column: ColumnSpec, exact: bool = False) -> Converted:
    """`exact` says that a machine wrote the numbers."""
    kind, evidence = arrow_type(column["type"]) or cells.type, Evidence()
    if pa.types.is_timestamp(cells.type) and pa.types.is_timestamp(kind) and cells.type.unit != "ns":
        cells = cells.cast(kind)
    if cells.type != kind or kind == pa.string():
        cells = _without_null_markers(as_text(cells), column)
    if cells.type == kind:
        nothing = pa.nulls(len(cells))
        return Converted(cells, nothing, nothing, nothing, evidence)

    if column["format"] in EXCEL_EPOCHS:
        encoded = cells.dictionary_encode()
        dates = [from_serial(text, column["format"]) for text in encoded.dictionary.to_pylist()]
        cells = pa.array(dates, pa.string()).take(encoded.indices)
    fixed = FIRST if exact and not is_temporal(column) else configured(column)
    value = _cast_plain(cells, kind, fixed)
    if fixed is None and (pa.types.is_decimal(kind) or pa.types.is_floating(kind)):
        place = pc.index(pc.and_(value.is_valid(), pc.match_substring(cells, ".")), True).as_py()
        evidence.proofs |= {FIRST: cells[place].as_py()} if place >= 0 else {}
    rest = pc.if_else(value.is_valid(), None, cells).dictionary_encode()
    texts = rest.dictionary.to_pylist()
    read = [_read(text, kind, fixed, exact) if len(text) < _LONGEST else _Cell(None) for text in texts]
    for text, cell in zip(texts, read, strict=True):
        if evidence.note(text, cell.readings):
            evidence.misfits |= {reading for reading in (FIRST, SECOND) if cell[reading] is None}
    first, other, doubtful = (
        pa.array([cell[place] for cell in read], each).take(rest.indices)
        for place, each in enumerate((kind, kind, pa.bool_()))
    )
    value = pc.coalesce(value, first)
    settled = pc.and_not(value.is_valid(), doubtful.fill_null(False))
    # Spark applies a format, so it needs every text.
    return Converted(
        value, other, doubtful, cells if spark_format(column) else pc.if_else(settled, None, cells), evidence
    )


def convert_parts(parts: list[tuple[pa.Array, bool]], column: ColumnSpec) -> Converted:
    """Converts a column that `Batch.by_notation` may have split into its exact cells and its others."""
    whole, *others = (convert(cells, column, exact) for cells, exact in parts)
    for part in others:
        whole.evidence.add(part.evidence)
        value, other, doubtful, text = map(_coalesced, whole[:4], part[:4])
        whole = Converted(value, other, doubtful, text, whole.evidence)
    return whole


def _coalesced(first: pa.Array, second: pa.Array) -> pa.Array:
    return first if second.null_count == len(second) else pc.coalesce(first, second)


def _without_null_markers(cells: pa.Array, column: ColumnSpec) -> pa.Array:
    markers = column["null_values"]
    if column["type"] != "string":
        cells, markers = pc.utf8_trim_whitespace(cells), ["", *markers]
    return pc.if_else(pc.is_in(cells, pa.array(markers)), None, cells) if markers else cells


def _cast_plain(cells: pa.Array, kind: pa.DataType, fixed: int | None) -> pa.Array:
    """The cells that can neither overflow, nor be rounded, nor mean anything else. The others are NULL."""
    if pa.types.is_timestamp(kind):
        shape = r"[1-9]\d{3}-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,6})?Z?"
    elif pa.types.is_date(kind):
        cells = pc.if_else(pc.equal(pc.binary_length(cells), 8), _with_hyphens(cells), cells)
        shape = r"[1-9]\d{3}-\d\d-\d\d"
    elif pa.types.is_integer(kind):
        shape = rf"-?\d{{1,{9 if kind == pa.int32() else 18}}}"
    elif pa.types.is_decimal(kind) and kind.precision > kind.scale and fixed != SECOND:
        shape = rf"-?\d{{1,{kind.precision - kind.scale}}}" + (rf"(\.\d{{1,{kind.scale}}})?" if kind.scale else "")
    elif kind == pa.float64() and fixed != SECOND:
        shape = r"-?(\d{1,15}|0\.\d{1,17}|" + "|".join(rf"\d{{{n}}}\.\d{{1,{17 - n}}}" for n in range(1, 15)) + ")"
    else:
        return pa.nulls(len(cells), kind)
    plain = pc.match_substring_regex(cells, f"^{shape}$")
    if fixed is None and (pa.types.is_floating(kind) or getattr(kind, "scale", 0) >= 3):
        plain = pc.and_not(plain, pc.match_substring_regex(cells, _DOUBTFUL_NUMBER))
    chosen = pc.if_else(plain, cells, None)
    try:
        return (pc.utf8_rtrim(chosen, "Z").cast("timestamp[us]") if pa.types.is_timestamp(kind) else chosen).cast(kind)
    except pa.ArrowInvalid:
        # One is a day such as 30 February.
        return pa.nulls(len(cells), kind)


def _with_hyphens(cells: pa.Array) -> pa.Array:
    return pc.utf8_replace_slice(pc.utf8_replace_slice(cells, 6, 6, "-"), 4, 4, "-")


@lru_cache(maxsize=1 << 15)
def _read(text: str, kind: pa.DataType, fixed: int | None, exact: bool) -> _Cell:
    if pa.types.is_boolean(kind):
        return _Cell(_BOOLEANS.get(text.lower()))
    if pa.types.is_floating(kind) and text.lower().lstrip("+-") in ("inf", "infinity"):
        return _Cell(float("-inf" if text.startswith("-") else "inf"))
    text = text.translate(_FULL_WIDTH)
    readings: tuple[Any, Any] = date_readings(text) if pa.types.is_temporal(kind) else number_readings(text)
    values = [None if reading is None else _fitted(reading, kind, exact) for reading in readings]
    if fixed is not None or readings[FIRST] == readings[SECOND]:
        return _Cell(values[fixed or FIRST])
    if None in readings:
        return _Cell(values[SECOND if readings[FIRST] is None else FIRST], readings=readings)
    return _Cell(values[FIRST], values[SECOND], True, readings)


def _fitted(reading: Any, kind: pa.DataType, exact: bool) -> Any:
    if pa.types.is_date(kind):
        return reading.date() if reading.time() == dt.time() else None
    return reading.astimezone(dt.UTC) if pa.types.is_timestamp(kind) else fitted(reading, kind, exact)
