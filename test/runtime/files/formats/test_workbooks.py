import datetime as dt
import io
import random
import re
import zipfile
from decimal import Decimal

import openpyxl
import pytest

from medallion_lake.errors import LakeError
from publisher import zipped
from runtime.files.cells.convert import convert_parts
from runtime.files.formats.detect import read_file
from runtime.files.formats.reader import ReadContext
from runtime.files.storage import stat_file
from runtime.files.unpack import list_members, select_members
from source_files import column, read, settings
from workbooks import xls, xlsx

for_xlsx_and_xls = pytest.mark.parametrize("write", [xlsx, xls])

CELLS = [
    [("tea", "tea"), ('a, "b"', 'a, "b"'), ("two\nlines", "two\nlines"), ("007", "007"), ("Zoë", "Zoë"), (None, None)],
    [(0.1 + 0.2, "0.3"), (1.234, "1.234"), (-5, "-5"), (1e15, "1000000000000000"), ((0.256, "0%"), "0.256")],
    [((501, "00000"), "00501"), ((12345678, "000-00-0000"), "012-34-5678"), ((7, "0.00"), "7")],
    [(dt.date(2026, 2, 28), "2026-02-28"), (dt.datetime(1999, 12, 31, 23, 59, 59), "1999-12-31 23:59:59")],
    [(True, "TRUE"), (False, "FALSE")],
]


@pytest.fixture
def sheets(tmp_path):
    def sheets(content, **options):
        (tmp_path / "book").write_bytes(content)
        return list_members({"book": stat_file(f"{tmp_path}/book")}, settings(**options))

    return sheets


def replace_in_xml(book, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as parts:
        assert any(old in parts.read(name) for name in parts.namelist())
        return zipped({name: parts.read(name).replace(old, new) for name in parts.namelist()})


@for_xlsx_and_xls
def test_a_table_in_any_layout_reads_back_the_same(write, sheets):
    rng = random.Random(16)
    for _ in range(40):
        kinds = rng.sample(CELLS, rng.randint(2, 5))
        names = ["id", *(f"Name {n}" for n in range(len(kinds)))]
        table = [[(n, str(n)), *map(rng.choice, kinds)] for n in range(rng.randint(3, 20))]
        title = rng.choice([[], [[]], [["Made-up figures"], []], [["Made-up figures"], ["In thousands"], []]])
        footer = rng.choice([[], [[], ["Source: made up for a test"]]])
        left = rng.randint(0, 2)
        rows = [
            [None] * left + row for row in [*title, names, *([value for value, _ in row] for row in table), *footer]
        ]
        merged = [(0, 0, left, left + len(kinds))] if title and rng.random() < 0.5 else []
        (sheet,) = sheets(write({"Data": rows, "Empty": []}, merged, from_1904=rng.random() < 0.5))
        assert read(sheet) == [names, *([text for _, text in row] for row in table)], rows


@for_xlsx_and_xls
def test_a_sheet_is_chosen_by_its_name_its_number_or_a_mapping(write, sheets):
    book = write({name: [["a", "b"], [name, 1]] for name in ("Prices", "Shops ", "Secret")}, hidden=["Secret"])
    assert [read(*sheets(book, sheet=key))[1][0] for key in ("shops", 1, 3)] == ["Shops", "Prices", "Secret"]
    assert [member.name for member in select_members(sheets(book), ["prices"], False)] == ["book/Prices"]
    packed = sheets(zipped({"a.xlsx": book, "b.csv": "a"}))
    assert [member.name for member in select_members(packed, ["*.xlsx"], False)] == ["a.xlsx/Prices", "a.xlsx/Shops "]
    with pytest.raises(LakeError, match=r"holds book/Prices, book/Shops \. Choose which to read with sheet"):
        select_members(sheets(book), [], True)
    with pytest.raises(LakeError, match=r'has no sheet 4\. Set sheet .* "Prices", "Shops ", "Secret"'):
        sheets(book, sheet=4)


@for_xlsx_and_xls
def test_merged_headers_join_their_levels_and_a_merged_cell_is_in_each_of_its_rows(write, sheets):
    rows = [
        ["Made-up sales"],
        ["Region", "Shop", "Sales", None, "Staff", None],
        [None, None, 2025, 2026, 2025, 2026],
        ["North", "A", 1.5, 2, 3, 4],
        [None, "B", 5.5, 6, 7, 8],
    ]
    merged = [(0, 0, 0, 5), (1, 2, 0, 0), (1, 2, 1, 1), (1, 1, 2, 3), (1, 1, 4, 5), (3, 4, 0, 0)]
    assert read(*sheets(write({"S": rows}, merged))) == [
        ["Region", "Shop", "Sales 2025", "Sales 2026", "Staff 2025", "Staff 2026"],
        ["North", "A", "1.5", "2", "3", "4"],
        ["North", "B", "5.5", "6", "7", "8"],
    ]


@for_xlsx_and_xls
def test_a_merged_cell_is_also_in_a_row_that_has_no_other_value(write, sheets):
    rows = [["Region", "Shop"], ["North", "A"], [], [None, "B"], ["South", "C"]]
    assert read(*sheets(write({"S": rows}, [(1, 3, 0, 0), (4, 5, 0, 0)])))[1:] == [
        ["North", "A"],
        ["North", None],
        ["North", "B"],
        ["South", "C"],
        ["South", None],
    ]


TABLE = [["code", "n"], ["x", "1"], ["y", "2"]]


def with_cells(*addresses):
    book = openpyxl.load_workbook(io.BytesIO(xlsx({"S": TABLE})))
    for address in addresses:
        book["S"][address] = "stray"
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "addresses", [["XFD1048576"], ["A1048576"], ["XFD1"], ["XFD2"], ["ZZ3", "C70000", "XFD900000"]]
)
def test_cells_far_from_the_table_are_skipped_and_reported(sheets, addresses):
    warnings = []
    assert read(*sheets(with_cells(*addresses)), warnings=warnings) == TABLE
    (warning,) = warnings
    assert re.findall(r'"(\w+)"', warning) == addresses


def test_a_cell_at_the_end_of_an_xls_sheet_is_skipped(sheets):
    warnings = []
    book = xls({"S": [*TABLE, *[[]] * 65_532, [None] * 255 + ["stray"]]})
    assert (read(*sheets(book), warnings=warnings), '"IV65536"' in warnings[0]) == (TABLE, True)


def test_many_cells_far_from_the_table_are_refused(sheets):
    with pytest.raises(LakeError, match=r'"S" of book has values as far apart as A1 and XFD1, .* Delete the'):
        read(*sheets(with_cells(*(f"XFD{row}" for row in range(1, 20)), *(f"A{row}" for row in range(4, 20)))))


@pytest.mark.parametrize(
    "rest",
    [
        b'<row r="1048576"><c r="XFD1048576" s="0"/></row></sheetData>',
        b'<row r="1048576"><c r="XFD1048576" t="inlineStr"><is><t> </t></is></c></row></sheetData>',
        b'</sheetData><mergeCells><mergeCell ref="A3:A1048576"/><mergeCell ref="B3:XFD3"/></mergeCells>',
    ],
)
def test_a_style_a_space_or_a_merge_at_the_sheets_end_adds_nothing(sheets, rest):
    warnings = []
    assert read(*sheets(replace_in_xml(xlsx({"S": TABLE}), b"</sheetData>", rest)), warnings=warnings) == TABLE
    assert warnings == []


def test_cells_without_addresses_keep_their_places_after_an_empty_one(sheets):
    row = b'<row r="4"><c r="A4" s="0"/><c><v>3</v></c></row></sheetData>'
    assert read(*sheets(replace_in_xml(xlsx({"S": TABLE}), b"</sheetData>", row))) == [*TABLE, [None, "3"]]


@for_xlsx_and_xls
@pytest.mark.parametrize(("mark", "value"), [(",", "1200"), (".", "1.2")])
def test_text_among_real_numbers_is_read_in_the_sheets_notation(write, sheets, mark, value):
    (sheet,) = sheets(write({"S": [["code", "n"], ["x", "1.200"], ["y", 1.234], ["z", None], ["w", 15]]}))
    (batch,) = read_file(ReadContext(sheet, settings(), [], print))
    converted = convert_parts(batch.split_by_notation("n"), column("n", "decimal(10,3)", decimal_mark=mark))
    assert converted.value.to_pylist() == [Decimal(value), Decimal("1.234"), None, 15]


@for_xlsx_and_xls
def test_an_error_cell_is_its_text_with_a_warning(write, sheets):
    warnings = []
    (sheet,) = sheets(write({"S": [["a", "b"], ["x", "#DIV/0!"], ["y", "#N/A"]]}))
    assert read(sheet, warnings=warnings)[1:] == [["x", "#DIV/0!"], ["y", "#N/A"]]
    assert "2 cells with an error" in warnings[0]


def test_a_formula_gives_its_stored_value_and_one_without_is_refused(sheets):
    book = xlsx({"S": [["a", "b"], ["x", "=0.1+0.2"]]})
    assert read(*sheets(replace_in_xml(book, b"<v />", b"<v>0.30000000000000004</v>")))[1] == ["x", "0.3"]
    with pytest.raises(LakeError, match='The formula in B2 of "S" in book was never calculated'):
        read(*sheets(book))


def test_a_wrong_declared_dimension_loses_no_row_and_entities_are_refused(sheets):
    book = xlsx({"S": [["a", "b"], ["x", 1], ["y", 2]]})
    assert len(read(*sheets(replace_in_xml(book, b'ref="A1:B3"', b'ref="A1:A1"')))) == 3
    with pytest.raises(LakeError, match="declares entities"):
        sheets(replace_in_xml(book, b"<worksheet", b'<!DOCTYPE a [<!ENTITY e "e">]><worksheet'))


@for_xlsx_and_xls
def test_a_damaged_workbook_raises_only_lake_errors(write, sheets):
    book, rng, refused = write({"S": [["a", "b"], *([f"x{n}", n] for n in range(50))]}), random.Random(16), 0
    for _ in range(60):
        at = rng.randrange(8, len(book) - 8)
        try:
            for sheet in sheets(book[:at] + rng.choice([b"", rng.randbytes(4) + book[at + 4 :]])):
                read(sheet)
        except LakeError:
            refused += 1
    assert refused > 15
