import csv
import io
import random

import pytest

from medallion_lake.errors import LakeError
from runtime.files.formats import csv_file, text
from source_files import read

BODY = '007,"Café, ""fort""",1\n008,,2\n009,"two\nlines",3\n'
CLEAN = "code,name,n\n" + BODY
ROWS = [["code", "name", "n"], ["007", 'Café, "fort"', "1"], ["008", None, "2"], ["009", "two\nlines", "3"]]


def write_csv(rows, ending="\n", **options):
    file = io.StringIO()
    csv.writer(file, lineterminator=ending, **options).writerows(rows)
    return file.getvalue()


SAVED_AS = {
    "clean": CLEAN,
    "no last line end": CLEAN.rstrip(),
    "Windows": CLEAN.replace("\n", "\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "blank rows and Ctrl-Z": "\n" + write_csv(ROWS, "\n\n") + ',,\n"","",""\n \n\x1a',
    "UTF-8 with a BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": write_csv(ROWS, "\r\n", delimiter="\t").encode("utf-16"),
    "UTF-16 without a BOM": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "semicolons": write_csv(ROWS, delimiter=";"),
    "all quoted": write_csv(ROWS, quoting=csv.QUOTE_ALL),
    "padded": 'code | name | n\n 007 | "Café, ""fort""" | 1\n008|\u00a0|2 \n009 | "two\nlines" | 3\n',
    "declared delimiter": "sep=^\n" + write_csv(ROWS, delimiter="^"),
    "declared in a spreadsheet": '\ufeff"sep=,"\n' + CLEAN,
    "title": "Prices for March\n" + CLEAN,
    "title with a comma": "Prices, March 2026\n\n" + CLEAN,
    "title from a spreadsheet": "Prices,,\nAs of:,2026-03-01,\n,,\n" + CLEAN,
    "title above semicolons": 'Prices, "final", March\n' + write_csv(ROWS, delimiter=";"),
    "comments": "# made by a script\n# version 2\n" + CLEAN,
    "empty last columns": write_csv([[*row, "", ""] for row in ROWS]),
    "a delimiter after each row": "code,name,n\n" + write_csv([[*row, ""] for row in ROWS[1:]]),
    "a delimiter after the header": "code,name,n,\n" + BODY,
    "concatenated files": write_csv(ROWS[:2])
    + "\ufeff"
    + write_csv([ROWS[0], ROWS[2]])
    + write_csv([ROWS[0], ROWS[3]]),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_ordinary_ways_to_save_a_file_give_the_same_rows(content):
    assert read(content) == read(content, titles=["code", "name"]) == ROWS


@pytest.mark.parametrize(
    ("content", "message", "resolved_by", "rows"),
    [
        (
            "a,b;c\n1,2;3\n",
            "could be separated by ',' or ';'. Set delimiter",
            {"delimiter": ";"},
            [["a,b", "c"], ["1,2", "3"]],
        ),
        (
            "7,x\n8,y\n",
            "Line 1 of a may not be its header",
            {"header": False, "titles": "kv"},
            [["k", "v"], ["7", "x"], ["8", "y"]],
        ),
        ("2025,2026\n1,2\n", "Set skip_lines", {"skip_lines": 0}, [["2025", "2026"], ["1", "2"]]),
        (
            "x,1.5\ny,2\n",
            "may not be its header",
            {"header": False, "titles": "kv"},
            [["k", "v"], ["x", "1.5"], ["y", "2"]],
        ),
        ("Prices, March\n\nk,v\nx,1\n", "may not be its header", {"skip_lines": 2}, [["k", "v"], ["x", "1"]]),
        (
            "k,v\n1,x,y\n2,x,y\n",
            "Line 2 of a may not be its header",
            {"header": False, "skip_lines": 1, "titles": "nkv"},
            [["n", "k", "v"], ["1", "x", "y"], ["2", "x", "y"]],
        ),
    ],
)
def test_an_ambiguous_file_is_rejected_with_the_key_that_resolves_it(content, message, resolved_by, rows):
    with pytest.raises(LakeError, match=message):
        read(content)
    assert read(content, **resolved_by) == rows


@pytest.mark.parametrize("header", ['a,"b,c,d', "a,b,c"])
def test_a_damaged_header_is_not_mistaken_for_a_title(header):
    with pytest.raises(LakeError, match="Line 2 of a may not be its header"):
        read(header + "\nw,x,y,z" * 3)


def test_a_skipped_title_is_reported():
    assert read("Births\ncountry,2025,2026\nx,1,2\n")[0] == ["country", "2025", "2026"]
    warnings = []
    read(SAVED_AS["title from a spreadsheet"], warnings=warnings)
    assert warnings == ['a has 3 lines above its header, skipped as a title: "Prices".']


def test_column_schema_finds_the_header_and_the_delimiter():
    assert read("Prices; March\nName;Price, EUR\nx;1,5\n", titles=["name"]) == [["Name", "Price, EUR"], ["x", "1,5"]]
    assert read("Price\n1,5\n2,5\n", titles=["price"]) == [["Price"], ["1,5"], ["2,5"]]
    assert read("name\nMary\nSmith, John\nBob\n") == [["name"], ["Mary"], ["Smith, John"], ["Bob"]]


def test_a_headerless_file_may_end_its_rows_with_a_delimiter_or_gain_a_header():
    rows = [["k", "v"], ["1", '5" x'], ["2", None]]
    assert (
        read('1|5" x|\n2||\n', titles="kv", header=False)
        == read('k|v\n1|5" x\n2|\n', titles="kv", header=False)
        == rows
    )
    assert read("1|a|b\n", titles="kv", header=False)[1] == (1, "has 3 fields, but column_schema has 2")


def test_blank_and_duplicate_column_names_are_made_unique():
    assert read(",a,a,,\n0,x,y,note,\n") == [["Column 1", "a", "a (2)", "Column 4"], ["0", "x", "y", "note"]]


def test_a_row_of_another_width_is_never_shifted_into_place():
    content = "k,name,note\n1,a,\n2,Smith, John,\n3,c,\n4,d\n"
    assert [row if isinstance(row, list) else row[0] for row in read(content)[1:]] == [
        ["1", "a", None],
        3,
        ["3", "c", None],
        5,
    ]
    assert 'set "short_rows": true' in read(content)[-1][1]
    assert read(content, short_rows=True)[-1] == ["4", "d", None]
    assert read("k,v,\n" + "1,a,\n" * 300 + "2,b,c\n")[-1] == (302, "has a value after its 2 columns")


def test_a_stray_quote_affects_only_its_own_line():
    records = read('a,b\n1,"open\n2,x\n3,"y"\n4,5" nail\n5,"Best" pills\n6,"never closed\n7,z\n8\n')
    assert [record if isinstance(record, list) else record[0] for record in records] == [
        *(["a", "b"], 2, ["2", "x"], ["3", "y"], ["4", '5" nail'], ["5", '"Best" pills'], 7, ["7", "z"], 9)
    ]


def test_two_stray_quotes_do_not_join_rows_unless_quotes_are_trusted():
    content = 'a,b\n1,"open\n\n2,x\n3,12"\n4,"two\nlines"\n'
    _, (line, problem), *others = read(content)
    assert (line, "joins lines" in problem) == (2, True)
    assert others == [["2", "x"], ["3", '12"'], ["4", "two\nlines"]]
    assert read(content, quoting=True)[1] == ["1", "open\n\n2,x\n3,12"]


def test_quoting_can_be_switched_off():
    assert read('a\tb\n"open\t"x"\n', quoting=False) == [["a", "b"], ['"open', '"x"']]


def test_quotes_after_a_backslash_need_the_escape_key():
    content = 'a,b\n"say \\"hi\\", ok","C:\\\\x"\n'
    assert 'set "escape"' in read(content)[1][1]
    assert read(content, escape="\\")[1] == ['say "hi", ok', "C:\\x"]


@pytest.mark.parametrize("block", [64, 1 << 20])
def test_any_text_that_a_csv_writer_quotes_round_trips(monkeypatch, block):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", block)
    rng = random.Random(1)
    cells = ("".join(rng.choices('ab ",;\n\\é😀', k=rng.randrange(6))) or None for _ in range(1000))
    rows = [["a", "b"], *(["x", cell] for cell in cells)]
    assert read(write_csv(rows, quoting=csv.QUOTE_ALL), quoting=True) == rows


@pytest.mark.parametrize("options", [{}, {"quoting": False}, {"escape": "\\"}, {"delimiter": "\t"}])
def test_the_fast_path_and_the_block_size_do_not_change_the_result(monkeypatch, options):
    rng = random.Random(2)
    pieces = [
        "a",
        "b",
        "k",
        " ",
        "\t",
        "\u00a0",
        '"',
        '""',
        '"x"',
        '"y, z"',
        ",",
        ",",
        ",",
        "\n",
        "\n",
        "\\",
        "\ufeff",
        "\0",
    ]
    delimiter = options.get("delimiter", ",")
    content = f"k{delimiter}v\n" + f"1{delimiter}2\n" * 300 + "".join(rng.choices(pieces, k=20_000))
    options = {"delimiter": delimiter, "skip_lines": 0, "skip_last_rows": 0} | options
    fast = read(content, **options)
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 1300)
    assert read(content, **options) == fast
    monkeypatch.setattr(csv_file, "_MAX_PLAIN_WIDTH", 0)
    assert read(content, **options) == fast


def test_an_endless_line_is_refused(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 100)
    monkeypatch.setattr(text, "MAX_LINE_CHARACTERS", 1000)
    assert len(read("a\n" + "x" * 1000 + "\n")[1][0]) == 1000
    with pytest.raises(LakeError, match="has a line of more than 1,000 characters"):
        read("a\n" + "x" * 1001)


def test_an_empty_file_and_an_endless_row_are_refused():
    with pytest.raises(LakeError, match="is empty"):
        read("\n \n" * 1000)
    assert read("a,b\n" + "1,2\n" * 3 + "," * 1_000_000 + "x")[-1] == (5, "has over 20,000 fields, which is the limit")
