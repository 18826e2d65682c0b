import datetime as dt
import random
from decimal import Decimal

import pyarrow as pa
import pytest

from runtime.files.cells import convert as converting
from runtime.files.cells.convert import convert
from runtime.files.cells.notation import resolve_notation
from source_files import column


def typed(texts, kind, beside=(), **config):
    """Returns a column's values as a load would store them, as text. `beside` is another numeric column of the file."""
    spec = column("a", kind, **config)
    converted = convert(pa.array(texts, pa.string()), spec)
    notation = resolve_notation(
        spec, converted.evidence, [convert(pa.array(beside, pa.string()), column("b", "double")).evidence]
    )
    cells = zip(*(part.to_pylist() for part in converted[:3]), strict=True)
    values = [{0: value, 1: other}.get(notation) if ambiguous else value for value, other, ambiguous in cells]
    return [None if value is None else str(value).removesuffix("+00:00") for value in values]


# For each type, maps a value to the texts that convert to it when alone in a column. None lists the rejected texts.
CASES = {
    "integer": {
        "7": ["007", "+7", " 7 ", "7.0", "\uff17", "7,00"],
        "-5": ["-5", "\u22125", "(5)", "5-", "-$5", "$-5", "($5)"],
        "1234": ["1,234", "1.234", "1 234", "1\u00a0234", "1'234", "1,234.00"],
        "1000": ["1,000"],
        "1234567": ["1,234,567", "1.234.567", "12,34,567"],
        None: [
            "2147483648",
            "1.5",
            "1.000",
            "1e3",
            "x",
            "1,23,4",
            "12 34",
            "--5",
            "(5",
            "5%",
            "0x10",
            "1_000",
            "\u0663",
        ],
    },
    "long": {"9223372036854775807": ["9223372036854775807"], None: ["9223372036854775808", "1.23457E+11"]},
    "decimal(6,2)": {
        "1.50": ["1.5", "1,5", "1.500", "€1,50", "1,50 €", "15e-1"],
        "0.50": [".5", ",5", "0,500"],
        "1234.50": ["1,234.5", "1.234,5", "1 234,50", "$1,234.50"],
        "1234.00": ["1,234"],
        None: ["1.505", "1.234", "0,125", "1,230", "10000", ".", "1.2.3", "1,234,5"],
    },
    "decimal(38,0)": {"9" * 38: ["9" * 38], None: ["1" + "0" * 38]},
    "double": {
        "1000.0": ["1e3", "1,000.0"],
        "1.234": ["1.234"],
        "-inf": ["-Infinity", "-inf"],
        "0.1": ["0.1", "0,1", "0.10000000000000001"],
        "1e+22": ["1e22", "1" + "0" * 22],
        None: ["1e999", "1e-999", "1d", "1,234", "9007199254740993", "0.1234567890123456789"],
    },
    "float": {"0.5": ["0.5"], None: ["1e39", "16777217", "1234567.89"]},
    "boolean": {"True": ["Y", "TRUE", "1", "on", "WAHR"], "False": ["no", "f", "0", "Off"], None: ["2", "maybe"]},
    "date": {
        "2026-02-28": [
            *("2026-02-28", "2026/2/28", "20260228", "28.02.2026", "2/28/2026", "28-Feb-2026", "28FEB2026"),
            *("February 28th, 2026", "Sat, 28 Feb 2026", "2026-02-28 00:00:00", "2026-02-28T00:00:00+01:00"),
        ],
        "2026-03-03": ["03/03/2026"],
        "0201-01-01": ["02010101", "0201-01-01"],
        "1582-10-10": ["1582-10-10"],
        None: ["2026-02-30", "2026", "01/02/2026", "1.2.2026", "28/02/26", "2026-02-28 10:00", "46081", "0000-00-00"],
    },
    "timestamp": {
        "2026-01-13 02:04:05.123456": ["2026-01-13T03:04:05.123456+01:00", "2026-01-13 02:04:05.123456000Z"],
        "2026-01-13 15:04:00": [
            "2026-01-13 15:04",
            "1/13/2026 3:04 PM",
            "Tue, 13 Jan 2026 15:04:00 GMT",
            "20260113T150400Z",
        ],
        "2026-01-13 00:30:00": ["13 Jan 2026 12:30 am", "2026-01-12 21:00-0330"],
        "2026-01-13 00:00:00": ["2026-01-13"],
        None: [
            "2026-01-02 03:04:05.1234567",
            "03:04:05",
            "2026-01-02 13:00 PM",
            "2026-01-02 03:04 EST",
            "2026-01-02 24:00:00",
        ],
    },
}


@pytest.mark.parametrize("kind", CASES)
def test_text_is_typed_exactly_or_not_at_all(kind):
    expected = {text: value for value, texts in CASES[kind].items() for text in texts}
    assert {text: typed([text], kind)[0] for text in expected} == expected


def test_the_other_cells_of_a_column_resolve_an_ambiguous_cell():
    assert typed(["01/02/2026", "25/02/2026"], "date") == ["2026-02-01", "2026-02-25"]
    assert typed(["01/02/2026", "02/25/2026"], "date") == ["2026-01-02", "2026-02-25"]
    assert typed(["01/02/2026", "25/02/2026", "02/25/2026"], "date") == [None, "2026-02-25", "2026-02-25"]
    assert typed(["1.234", "2,5"], "double") == ["1234.0", "2.5"]
    assert typed(["1,234", "2.5"], "double") == ["1234.0", "2.5"]
    assert typed(["1,234", "2,5"], "decimal(9,2)") == [None, "2.50"]
    assert typed(["1.234", "2.5"], "integer") == [None, None]
    assert typed(["1,234", "1.234"], "double") == [None, None]


def test_other_numbers_of_the_file_resolve_a_column_or_make_it_ambiguous():
    assert typed(["1,234"], "double", beside=["2.5"]) == ["1234.0"]
    assert typed(["1,234"], "double", beside=["2,5"]) == ["1.234"]
    assert typed(["1.500"], "double", beside=["2,5"]) == [None]
    assert typed(["1,789"], "decimal(9,2)", beside=["2,5"]) == [None]


def test_the_configured_notation_applies_to_every_cell():
    assert typed(["1.234", "1.5"], "double", decimal_mark=",") == ["1234.0", None]
    assert typed(["1/2/2026", "2/25/2026", "2026-02-25"], "date", format="dd/MM/yyyy") == [
        "2026-02-01",
        None,
        "2026-02-25",
    ]


def test_null_markers_are_not_rescued_and_apply_to_text_only_when_configured():
    cells = pa.array(["NA", "NULL", "-", "x"])
    assert convert(cells, column("a", "long")).text.to_pylist() == [None, None, "-", "x"]
    assert convert(cells, column("a")).value.to_pylist() == ["NA", "NULL", "-", "x"]
    assert convert(cells, column("a", null_values=["-"])).value.to_pylist() == ["NA", "NULL", None, "x"]


def test_typed_cells_change_type_only_without_loss():
    def converted(values, source_type, kind):
        return convert(pa.array(values, source_type), column("a", kind), exact=True).value.to_pylist()

    assert converted([1.0, 1.234, 1e15], pa.float64(), "long") == [1, None, 10**15]
    assert converted([2**31, 7], pa.int64(), "integer") == [None, 7]
    assert converted([0.1, 0.125], pa.float64(), "decimal(4,2)") == [Decimal("0.10"), None]
    assert converted([1000, 1001], pa.timestamp("ns", "Europe/Paris"), "timestamp") == [
        dt.datetime(1970, 1, 1, 0, 0, 0, 1, dt.UTC),
        None,
    ]
    assert converted([dt.date(2026, 1, 2)], pa.date32(), "string") == ["2026-01-02"]
    assert converted([{"b": 1, "a": [2]}], None, "string") == ['{"a":[2],"b":1}']


@pytest.mark.parametrize("kind", ["integer", "long", "decimal(6,3)", "decimal(2,2)", "double", "date", "timestamp"])
def test_the_fast_path_changes_no_value(monkeypatch, kind):
    rng = random.Random(1)

    def digits(max_length):
        return "".join(rng.choices("0123456789", k=rng.randint(1, max_length)))

    def moment():
        day = dt.date.fromordinal(rng.randint(1, 3_652_059))
        return f"{day}".replace("-", rng.choice(["-", ""])) + rng.choice(
            ["", f"T0{digits(1)}:00:59", f" 23:59:0{digits(1)}.{digits(7)}Z"]
        )

    numbers = [
        rng.choice(["", "-"]) + digits(rng.choice([3, 20])) + rng.choice(["", f".{digits(4)}"]) for _ in range(2000)
    ]
    texts = [moment() for _ in range(2000)] if kind in ("date", "timestamp") else numbers
    fast = typed(texts, kind)
    monkeypatch.setattr(converting, "_cast_plain", lambda cells, kind, fixed: pa.nulls(len(cells), kind))
    assert typed(texts, kind) == fast
    assert any(fast)


def test_excels_serial_numbers_are_dates_only_with_an_excel_format():
    texts = ["46081", "1", "59", "60", "61", "2026-02-28", "46081.5", "-1"]
    dates = ["2026-02-28", "1900-01-01", "1900-02-28", None, "1900-03-01", "2026-02-28", None, None]
    assert typed(texts, "date", format="excel") == dates
    assert typed(["44619,75", "0"], "timestamp", format="excel1904") == ["2026-02-28 18:00:00", "1904-01-01 00:00:00"]
    assert typed(["46081"], "date") == [None]
