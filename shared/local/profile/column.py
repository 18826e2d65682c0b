"""The narrowest type that every cell of a column fits, with room for tomorrow's values. In doubt, it is text."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from runtime.files.cells.convert import convert
from runtime.files.cells.notation import (
    FIRST,
    SECOND,
    Evidence,
    by_file,
    has_lists,
    is_named_for_ids,
    may_be_two_ids,
    settle,
    shown_in_text,
)
from runtime.files.cells.numbers import number_readings
from runtime.files.cells.spellings import NO_VALUE
from runtime.files.cells.types import arrow_type, type_name
from runtime.files.headers import listing, snake_case, unlisted_column
from runtime.spec import ColumnSpec

_BOOLEANS = pa.array(["true", "false", "yes", "no"])
_CODE_NAME = re.compile(r"(^|_)(code|zip|zipcode|postcode|phone|fax|sku|ndc\d*|isbn\d*|upc|ean|gtin|fips|ssn)(_|$)")


def _spec(kind: str) -> ColumnSpec:
    return unlisted_column("", 0, kind, [])


class _Shape(NamedTuple):
    text: str
    """A number with its digits 1 to 8 written as 9."""
    is_exact: bool

    def readings(self) -> tuple[Any, Any]:
        """An exact number has a decimal point, whichever mark the rest of the file uses."""
        first, second = number_readings(self.text if len(self.text) < 100 else "")
        return (first, first) if self.is_exact else (first, second)


@dataclass
class ColumnProfile:
    title: str
    usual_nulls: list[str]
    configured_nulls: list[str]
    own_type: str | None = None
    example: str | None = None
    has_lists: bool = False
    optional: bool = False
    is_boolean: bool = True
    moments: dict[str, Evidence] = field(default_factory=lambda: {"date": Evidence(), "timestamp": Evidence()})
    shapes: dict[_Shape, tuple[Any, Any]] | None = field(default_factory=dict)
    """The readings of each shape of number, or None once a cell is no number."""
    in_text: Evidence = field(default_factory=Evidence)
    markers: set[str] = field(default_factory=set)
    """The texts such as ND that would be NULL if the column got a type."""

    def take(self, cells: pa.Array, exact: bool, sparse: bool) -> None:
        self.optional |= sparse and cells.null_count > 0
        if cells.type != pa.string():
            self.own_type = type_name(cells.type)
            return
        texts = pc.utf8_trim_whitespace(cells).drop_null().unique()
        texts = texts.filter(pc.invert(pc.is_in(texts, pa.array(["", *(self.configured_nulls or self.usual_nulls)]))))
        is_marker = pc.match_substring_regex(texts, f"^(?:{NO_VALUE.pattern})$", ignore_case=True)
        self.markers.update(texts.filter(is_marker).to_pylist())
        texts = texts.filter(pc.invert(is_marker))
        if not len(texts):
            return
        self.example = self.example or texts[0].as_py()
        self.is_boolean = self.is_boolean and pc.all(pc.is_in(pc.utf8_lower(texts), _BOOLEANS)).as_py()
        for kind in list(self.moments):
            # Most columns are ruled out by their first few cells.
            if not (self._are_moments(texts[:20], kind) and self._are_moments(texts, kind)):
                del self.moments[kind]
        if self.shapes is not None:
            for text in pc.replace_substring_regex(texts, "[1-8]", "9").unique().to_pylist():
                shape = _Shape(text, exact)
                self.shapes[shape] = self.shapes.get(shape) or shape.readings()
                if self.shapes[shape] == (None, None):
                    self.shapes = None
                    break
        if self.shapes is None and not (self.moments or exact):
            self.has_lists |= has_lists(texts)
            self.in_text.add(shown_in_text(texts, self.title))

    def _are_moments(self, texts: pa.Array, kind: str) -> bool:
        converted = convert(texts, _spec(kind))
        self.moments[kind].add(converted.evidence)
        # Eight digits are a date only in a likely year.
        is_code = pc.and_not(
            pc.match_substring_regex(texts, r"^\d+$"), pc.match_substring_regex(texts, r"^(1[89]|2[01]|99)")
        )
        return not converted.value.null_count and not pc.any(is_code).as_py()

    def number_evidence(self) -> Evidence:
        """Returns what the column shows of the file's decimal mark. Lists and codes show nothing."""
        if self.has_lists or is_named_for_ids(self.title) or _CODE_NAME.search(snake_case(self.title)):
            return Evidence()
        evidence = Evidence(dict(self.in_text.proofs))
        for shape, readings in (self.shapes or {}).items() if not self.moments else ():
            if not may_be_two_ids(shape.text):
                evidence.note(shape.text, readings)
        return evidence

    def decision(self, name: str, numbers: list[Evidence], mark: str | None) -> dict[str, Any]:
        """The column's keys in column_schema, and `notes` for a person."""
        keys = {"notes": [], "optional": self.optional or None, **self._typed(name, numbers, mark)}
        if self.markers and keys["type"] != "string":
            keys["null_values"] = [*sorted(self.markers), *(self.configured_nulls or self.usual_nulls)]
            keys["notes"].append(f"{listing(sorted(self.markers))} is NULL")
        return keys

    def _typed(self, name: str, numbers: list[Evidence], mark: str | None) -> dict[str, Any]:
        if self.own_type:
            if decimal := re.fullmatch(r"decimal\((.*)\)", self.own_type):
                return {"type": "decimal", "precision": decimal[1]}
            return {"type": self.own_type} if arrow_type(self.own_type) else _text(f"its {self.own_type} becomes text")
        if self.example is None:
            return _text("it has no values")
        if self.is_boolean:
            return {"type": "boolean"}
        is_code = bool(_CODE_NAME.search(name))
        if self.moments and not (self.example.isdigit() and (is_code or re.search(r"(^|_)(id|no|number)$", name))):
            return self._moment(*next(iter(self.moments.items())))
        if self.shapes is None:
            return {"type": "string"}
        if any(re.match(r"\+|-?0\d", shape.text) for shape in self.shapes):
            return _text("leading zeros stay")
        if is_named_for_ids(self.title) and any("," in shape.text for shape in self.shapes):
            return _text("its name says that its commas separate ids")
        return _text("its name says that it is a code") if is_code else self._number(self.shapes, numbers, mark)

    def _moment(self, kind: str, evidence: Evidence) -> dict[str, Any]:
        reading = settle(_spec(kind), evidence, [])
        if reading is None and (evidence.doubts or evidence.proofs):
            return _text(f'"{self.example}" could have the day or the month first: set type "{kind}" and a format')
        parts = re.fullmatch(r"\d\d?([-/.])\d\d?\1\d{4}( \d\d?:\d\d)?(:\d\d)?( [AP]M)?", self.example or "")
        if reading is not None:
            mark, time, seconds, half = parts.groups("") if parts else ("/", "", "", "")
            clock = f"{' h:mm' if half else ' H:mm'}{seconds and ':ss'}{half and ' a'}" if time else ""
            return {"type": kind, "format": mark.join(["dM"[reading], "Md"[reading], "yyyy"]) + clock}
        return {"type": kind, "format": "yyyyMMdd" if (self.example or "").isdigit() else None}

    def _number(
        self, shapes: dict[_Shape, tuple[Any, Any]], numbers: list[Evidence], mark: str | None
    ) -> dict[str, Any]:
        own, texts = Evidence(), [shape.text for shape in shapes]
        for shape, readings in shapes.items():
            own.note(shape.text, readings)
        # Unlike a load, this has no declared type to go by.
        reading = by_file([own] if own.proofs else numbers if len(own.doubts) == 1 else [])
        reading = reading if own.doubts or own.proofs else FIRST
        reading = ".,".index(mark) if mark and not all(shape.is_exact for shape in shapes) else reading
        if reading is None:
            return _text(f'"{self.example}" could have a decimal point or comma: set a type and decimal_mark')
        values = [readings[reading] for readings in shapes.values()]
        if None in values:
            return {"type": "string"}
        mark = ".,"[reading] if own.doubts or reading == SECOND or any("," in text for text in texts) else None
        scale = max(max(-value.as_tuple().exponent, 0) for value in values)
        whole = max(max(value.adjusted() + 1, 1) for value in values)
        is_scientific = any("e" in text.lower() for text in texts)
        if (is_scientific or scale > 6) and all(len(value.as_tuple().digits) <= 17 for value in values):
            # Codes such as 12E45 look like this too.
            if any(re.fullmatch(r"\d+[eE]\d+", text) for text in texts):
                return {"type": "string"}
            return {"type": "double", "decimal_mark": mark}
        if not scale and not is_scientific:
            return {"type": "long", "decimal_mark": mark} if whole <= 15 else _text("so many digits are likely a code")
        scale = 2 if scale <= 2 else max(scale, 6)
        if is_scientific or whole + scale > 36:
            return _text("no type holds all of its digits")
        return {"type": "decimal", "precision": f"{18 if whole + scale <= 16 else 38},{scale}", "decimal_mark": mark}


def _text(why: str) -> dict[str, Any]:
    return {"type": "string", "notes": [why]}
