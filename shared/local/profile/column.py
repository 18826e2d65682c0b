"""Infers a column's type: the narrowest type that fits every cell and leaves room to grow, or string if in doubt."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from runtime.files.cells.convert import convert
from runtime.files.cells.notation import (
    FIRST_NOTATION,
    SECOND_NOTATION,
    NotationEvidence,
    has_lists,
    is_named_for_ids,
    may_be_two_ids,
    proven_notation,
    resolve_notation,
    text_column_evidence,
)
from runtime.files.cells.numbers import parse_number
from runtime.files.cells.spellings import NO_VALUE
from runtime.files.cells.types import arrow_type, type_name
from runtime.files.headers import format_names, snake_case, unlisted_column
from runtime.spec import ColumnSpec

_BOOLEANS = pa.array(["true", "false", "yes", "no"])
_CODE_NAME = re.compile(r"(^|_)(code|zip|zipcode|postcode|phone|fax|sku|ndc\d*|isbn\d*|upc|ean|gtin|fips|ssn)(_|$)")


def _column_spec(kind: str) -> ColumnSpec:
    return unlisted_column("", 0, kind, [])


class _Shape(NamedTuple):
    text: str
    """A number with the digits 1 to 8 replaced by 9, so that numbers of the same form are parsed only once."""
    is_exact: bool

    def readings(self) -> tuple[Any, Any]:
        """Returns the value under each decimal mark. An exact number always uses a point, whatever the file uses."""
        first, second = parse_number(self.text if len(self.text) < 100 else "")
        return (first, first) if self.is_exact else (first, second)


@dataclass
class ColumnProfile:
    header: str
    usual_nulls: list[str]
    configured_nulls: list[str]
    native_type: str | None = None
    example: str | None = None
    has_lists: bool = False
    optional: bool = False
    is_boolean: bool = True
    temporal_evidence: dict[str, NotationEvidence] = field(
        default_factory=lambda: {"date": NotationEvidence(), "timestamp": NotationEvidence()}
    )
    shapes: dict[_Shape, tuple[Any, Any]] | None = field(default_factory=dict)
    """The possible values of each number shape, or None once a cell is found that is not a number."""
    text_evidence: NotationEvidence = field(default_factory=NotationEvidence)
    null_markers: set[str] = field(default_factory=set)
    """Placeholders such as ND, which would become NULL if the column were given a type."""

    def add_cells(self, cells: pa.Array, *, exact: bool, sparse: bool) -> None:
        self.optional |= sparse and cells.null_count > 0
        if cells.type != pa.string():
            self.native_type = type_name(cells.type)
            return
        texts = pc.utf8_trim_whitespace(cells).drop_null().unique()
        texts = texts.filter(pc.invert(pc.is_in(texts, pa.array(["", *(self.configured_nulls or self.usual_nulls)]))))
        is_marker = pc.match_substring_regex(texts, f"^(?:{NO_VALUE.pattern})$", ignore_case=True)
        self.null_markers.update(texts.filter(is_marker).to_pylist())
        texts = texts.filter(pc.invert(is_marker))
        if not len(texts):
            return
        self.example = self.example or texts[0].as_py()
        self.is_boolean = self.is_boolean and pc.all(pc.is_in(pc.utf8_lower(texts), _BOOLEANS)).as_py()
        for kind in list(self.temporal_evidence):
            # Most columns are ruled out by their first few cells.
            if not (self._all_parse_as(texts[:20], kind) and self._all_parse_as(texts, kind)):
                del self.temporal_evidence[kind]
        if self.shapes is not None:
            for text in pc.replace_substring_regex(texts, "[1-8]", "9").unique().to_pylist():
                shape = _Shape(text, exact)
                self.shapes[shape] = self.shapes.get(shape) or shape.readings()
                if self.shapes[shape] == (None, None):
                    self.shapes = None
                    break
        if self.shapes is None and not (self.temporal_evidence or exact):
            self.has_lists |= has_lists(texts)
            self.text_evidence.add(text_column_evidence(texts, self.header))

    def _all_parse_as(self, texts: pa.Array, kind: str) -> bool:
        converted = convert(texts, _column_spec(kind))
        self.temporal_evidence[kind].add(converted.evidence)
        # An eight-digit number counts as a date only if it starts with a plausible year.
        is_code = pc.and_not(
            pc.match_substring_regex(texts, r"^\d+$"), pc.match_substring_regex(texts, r"^(1[89]|2[01]|99)")
        )
        return not converted.value.null_count and not pc.any(is_code).as_py()

    def number_evidence(self) -> NotationEvidence:
        """Returns the column's evidence about the file's decimal mark. Lists and codes provide none."""
        if self.has_lists or is_named_for_ids(self.header) or _CODE_NAME.search(snake_case(self.header)):
            return NotationEvidence()
        evidence = NotationEvidence(dict(self.text_evidence.proofs))
        if self.temporal_evidence:
            return evidence
        for shape, readings in (self.shapes or {}).items():
            if not may_be_two_ids(shape.text):
                evidence.record(shape.text, readings)
        return evidence

    def propose_config(self, name: str, numbers: list[NotationEvidence], mark: str | None) -> dict[str, Any]:
        """Returns the column's entry for column_schema, plus `notes` for the user."""
        keys = {"notes": [], "optional": self.optional or None, **self._choose_type(name, numbers, mark)}
        if self.null_markers and keys["type"] != "string":
            keys["null_values"] = [*sorted(self.null_markers), *(self.configured_nulls or self.usual_nulls)]
            keys["notes"].append(f"{format_names(sorted(self.null_markers))} is NULL")
        return keys

    def _choose_type(self, name: str, numbers: list[NotationEvidence], mark: str | None) -> dict[str, Any]:
        if self.native_type:
            if decimal := re.fullmatch(r"decimal\((.*)\)", self.native_type):
                return {"type": "decimal", "precision": decimal[1]}
            if arrow_type(self.native_type):
                return {"type": self.native_type}
            return _string_because(f"its {self.native_type} becomes text")
        if self.example is None:
            return _string_because("it has no values")
        if self.is_boolean:
            return {"type": "boolean"}
        is_code = bool(_CODE_NAME.search(name))
        if self.temporal_evidence and not (
            self.example.isdigit() and (is_code or re.search(r"(^|_)(id|no|number)$", name))
        ):
            return self._choose_temporal_type(*next(iter(self.temporal_evidence.items())))
        if self.shapes is None:
            return {"type": "string"}
        if any(re.match(r"\+|-?0\d", shape.text) for shape in self.shapes):
            return _string_because("leading zeros stay")
        if is_named_for_ids(self.header) and any("," in shape.text for shape in self.shapes):
            return _string_because("its name says that its commas separate ids")
        if is_code:
            return _string_because("its name says that it is a code")
        return self._choose_numeric_type(self.shapes, numbers, mark)

    def _choose_temporal_type(self, kind: str, evidence: NotationEvidence) -> dict[str, Any]:
        reading = resolve_notation(_column_spec(kind), evidence, [])
        if reading is None and (evidence.ambiguous_cells or evidence.proofs):
            return _string_because(
                f'"{self.example}" could have the day or the month first: set type "{kind}" and a format'
            )
        parts = re.fullmatch(r"\d\d?([-/.])\d\d?\1\d{4}( \d\d?:\d\d)?(:\d\d)?( [AP]M)?", self.example or "")
        if reading is not None:
            separator, time, seconds, am_pm = parts.groups("") if parts else ("/", "", "", "")
            clock = ""
            if time:
                clock = " h:mm" if am_pm else " H:mm"
                if seconds:
                    clock += ":ss"
                if am_pm:
                    clock += " a"
            day_and_month = ["d", "M"] if reading == FIRST_NOTATION else ["M", "d"]
            return {"type": kind, "format": separator.join([*day_and_month, "yyyy"]) + clock}
        return {"type": kind, "format": "yyyyMMdd" if (self.example or "").isdigit() else None}

    def _choose_numeric_type(
        self, shapes: dict[_Shape, tuple[Any, Any]], numbers: list[NotationEvidence], mark: str | None
    ) -> dict[str, Any]:
        evidence = NotationEvidence()
        texts = [shape.text for shape in shapes]
        for shape, readings in shapes.items():
            evidence.record(shape.text, readings)
        # Unlike a load, profiling has no declared type to rely on.
        file_evidence = numbers if len(evidence.ambiguous_cells) == 1 else []
        reading = proven_notation([evidence] if evidence.proofs else file_evidence)
        if not (evidence.ambiguous_cells or evidence.proofs):
            reading = FIRST_NOTATION
        if mark and not all(shape.is_exact for shape in shapes):
            reading = ".,".index(mark)
        if reading is None:
            return _string_because(f'"{self.example}" could have a decimal point or comma: set a type and decimal_mark')
        values = [readings[reading] for readings in shapes.values()]
        if None in values:
            return {"type": "string"}
        mark = (
            ".,"[reading]
            if evidence.ambiguous_cells or reading == SECOND_NOTATION or any("," in text for text in texts)
            else None
        )
        scale = max(max(-value.as_tuple().exponent, 0) for value in values)
        integer_digits = max(max(value.adjusted() + 1, 1) for value in values)
        is_scientific = any("e" in text.lower() for text in texts)
        if (is_scientific or scale > 6) and all(len(value.as_tuple().digits) <= 17 for value in values):
            # Codes such as 12E45 look like this too.
            if any(re.fullmatch(r"\d+[eE]\d+", text) for text in texts):
                return {"type": "string"}
            return {"type": "double", "decimal_mark": mark}
        if not scale and not is_scientific:
            if integer_digits <= 15:
                return {"type": "long", "decimal_mark": mark}
            return _string_because("so many digits are likely a code")
        scale = 2 if scale <= 2 else max(scale, 6)
        if is_scientific or integer_digits + scale > 36:
            return _string_because("no type holds all of its digits")
        return {
            "type": "decimal",
            "precision": f"{18 if integer_digits + scale <= 16 else 38},{scale}",
            "decimal_mark": mark,
        }


def _string_because(reason: str) -> dict[str, Any]:
    return {"type": "string", "notes": [reason]}
