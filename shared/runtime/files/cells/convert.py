"""
Converts one column of a batch to its type.

Arrow casts the cells that are in standard notation. Every other distinct text is parsed once, in Python.
"""

import datetime as dt
from functools import lru_cache
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from runtime.files.cells.date_parsing import EXCEL_EPOCHS, from_serial, parse_date
from runtime.files.cells.notation import (
    FIRST_NOTATION,
    SECOND_NOTATION,
    NotationEvidence,
    configured_notation,
    is_temporal,
    spark_format,
)
from runtime.files.cells.numbers import fit_number, parse_number
from runtime.files.cells.types import arrow_type, as_text
from runtime.spec import ColumnSpec

_TRUE = ("true", "t", "yes", "y", "1", "on", "wahr", "ja", "vrai", "oui", "verdadero", "sí")
_FALSE = ("false", "f", "no", "n", "0", "off", "falsch", "nein", "faux", "non", "falso")
_BOOLEANS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
_MAX_TEXT_LENGTH = 400
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_AMBIGUOUS_NUMBER = r"^-?[1-9]\d{0,2}\.\d{3}$"


class ConvertedColumn(NamedTuple):
    value: pa.Array
    other: pa.Array
    """For an ambiguous cell, its value in the second notation."""
    ambiguous: pa.Array
    text: pa.Array
    """The original text of the cells that may still end up in `_rescued_data`."""
    evidence: NotationEvidence


class _ParsedCell(NamedTuple):
    value: Any
    other: Any = None
    ambiguous: bool = False
    candidates: tuple[Any, Any] = (None, None)
    """The value in each notation, before conversion to the column's type. It is set only if the notation is unknown."""


def convert(cells: pa.Array, column: ColumnSpec, exact: bool = False) -> ConvertedColumn:
    """Converts a column. Set `exact` if a program wrote the numbers, so that they are in standard notation."""
    data_type = arrow_type(column["type"]) or cells.type
    evidence = NotationEvidence()
    if pa.types.is_timestamp(cells.type) and pa.types.is_timestamp(data_type) and cells.type.unit != "ns":
        cells = cells.cast(data_type)
    if cells.type != data_type or data_type == pa.string():
        cells = _replace_null_markers(as_text(cells), column)
    if cells.type == data_type:
        nulls = pa.nulls(len(cells))
        return ConvertedColumn(cells, nulls, nulls, nulls, evidence)

    if column["format"] in EXCEL_EPOCHS:
        encoded = cells.dictionary_encode()
        dates = [from_serial(text, column["format"]) for text in encoded.dictionary.to_pylist()]
        cells = pa.array(dates, pa.string()).take(encoded.indices)
    notation = FIRST_NOTATION if exact and not is_temporal(column) else configured_notation(column)
    value = _cast_plain(cells, data_type, notation)
    if notation is None and (pa.types.is_decimal(data_type) or pa.types.is_floating(data_type)):
        index = pc.index(pc.and_(value.is_valid(), pc.match_substring(cells, ".")), True).as_py()
        if index >= 0:
            evidence.proofs[FIRST_NOTATION] = cells[index].as_py()
    remaining = pc.if_else(value.is_valid(), None, cells).dictionary_encode()
    texts = remaining.dictionary.to_pylist()
    parsed = [
        _parse_cell(text, data_type, notation, exact) if len(text) < _MAX_TEXT_LENGTH else _ParsedCell(None)
        for text in texts
    ]
    for text, cell in zip(texts, parsed, strict=True):
        if evidence.record(text, cell.candidates):
            evidence.lossy_notations |= {
                candidate for candidate in (FIRST_NOTATION, SECOND_NOTATION) if cell[candidate] is None
            }
    first, other, ambiguous = (
        pa.array([cell[index] for cell in parsed], field_type).take(remaining.indices)
        for index, field_type in enumerate((data_type, data_type, pa.bool_()))
    )
    value = pc.coalesce(value, first)
    is_final = pc.and_not(value.is_valid(), ambiguous.fill_null(False))
    # Spark applies a custom format later, so it needs the text of every cell.
    return ConvertedColumn(
        value, other, ambiguous, cells if spark_format(column) else pc.if_else(is_final, None, cells), evidence
    )


def convert_parts(parts: list[tuple[pa.Array, bool]], column: ColumnSpec) -> ConvertedColumn:
    """Converts a column that `CellBatch.split_by_notation` may have split into exact cells and other cells."""
    result, *others = (convert(cells, column, exact) for cells, exact in parts)
    for part in others:
        result.evidence.add(part.evidence)
        value, other, ambiguous, text = map(_coalesce, result[:4], part[:4])
        result = ConvertedColumn(value, other, ambiguous, text, result.evidence)
    return result


def _coalesce(first: pa.Array, second: pa.Array) -> pa.Array:
    return first if second.null_count == len(second) else pc.coalesce(first, second)


def _replace_null_markers(cells: pa.Array, column: ColumnSpec) -> pa.Array:
    markers = column["null_values"]
    if column["type"] != "string":
        cells = pc.utf8_trim_whitespace(cells)
        markers = ["", *markers]
    return pc.if_else(pc.is_in(cells, pa.array(markers)), None, cells) if markers else cells


def _cast_plain(cells: pa.Array, data_type: pa.DataType, notation: int | None) -> pa.Array:
    """Casts the cells that cannot overflow, be rounded or be ambiguous. All other cells become NULL."""
    if pa.types.is_timestamp(data_type):
        pattern = r"[1-9]\d{3}-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,6})?Z?"
    elif pa.types.is_date(data_type):
        cells = pc.if_else(pc.equal(pc.binary_length(cells), 8), _insert_hyphens(cells), cells)
        pattern = r"[1-9]\d{3}-\d\d-\d\d"
    elif pa.types.is_integer(data_type):
        pattern = rf"-?\d{{1,{9 if data_type == pa.int32() else 18}}}"
    elif pa.types.is_decimal(data_type) and data_type.precision > data_type.scale and notation != SECOND_NOTATION:
        pattern = rf"-?\d{{1,{data_type.precision - data_type.scale}}}"
        if data_type.scale:
            pattern += rf"(\.\d{{1,{data_type.scale}}})?"
    elif data_type == pa.float64() and notation != SECOND_NOTATION:
        pattern = r"-?(\d{1,15}|0\.\d{1,17}|" + "|".join(rf"\d{{{n}}}\.\d{{1,{17 - n}}}" for n in range(1, 15)) + ")"
    else:
        return pa.nulls(len(cells), data_type)
    is_plain = pc.match_substring_regex(cells, f"^{pattern}$")
    if notation is None and (pa.types.is_floating(data_type) or getattr(data_type, "scale", 0) >= 3):
        is_plain = pc.and_not(is_plain, pc.match_substring_regex(cells, _AMBIGUOUS_NUMBER))
    plain_cells = pc.if_else(is_plain, cells, None)
    try:
        if pa.types.is_timestamp(data_type):
            plain_cells = pc.utf8_rtrim(plain_cells, "Z").cast("timestamp[us]")
        return plain_cells.cast(data_type)
    except pa.ArrowInvalid:
        # At least one cell is an impossible date, such as 30 February.
        return pa.nulls(len(cells), data_type)


def _insert_hyphens(cells: pa.Array) -> pa.Array:
    return pc.utf8_replace_slice(pc.utf8_replace_slice(cells, 6, 6, "-"), 4, 4, "-")


@lru_cache(maxsize=1 << 15)
def _parse_cell(text: str, data_type: pa.DataType, notation: int | None, exact: bool) -> _ParsedCell:
    if pa.types.is_boolean(data_type):
        return _ParsedCell(_BOOLEANS.get(text.lower()))
    if pa.types.is_floating(data_type) and text.lower().lstrip("+-") in ("inf", "infinity"):
        return _ParsedCell(float("-inf" if text.startswith("-") else "inf"))
    text = text.translate(_FULL_WIDTH)
    candidates: tuple[Any, Any] = parse_date(text) if pa.types.is_temporal(data_type) else parse_number(text)
    values = [None if value is None else _fit_to_type(value, data_type, exact) for value in candidates]
    if notation is not None or candidates[FIRST_NOTATION] == candidates[SECOND_NOTATION]:
        return _ParsedCell(values[notation or FIRST_NOTATION])
    if None in candidates:
        return _ParsedCell(
            values[SECOND_NOTATION if candidates[FIRST_NOTATION] is None else FIRST_NOTATION], candidates=candidates
        )
    return _ParsedCell(values[FIRST_NOTATION], values[SECOND_NOTATION], ambiguous=True, candidates=candidates)


def _fit_to_type(value: Any, data_type: pa.DataType, exact: bool) -> Any:
    if pa.types.is_date(data_type):
        return value.date() if value.time() == dt.time() else None
    return value.astimezone(dt.UTC) if pa.types.is_timestamp(data_type) else fit_number(value, data_type, exact)
