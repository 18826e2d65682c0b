import random

import pytest

from medallion_lake.errors import LakeError
from runtime.files.formats import text
from source_files import read

HEADER = "name,day,price,weight\n"
BODY = "".join(f"item {n},2026-01-{n + 1:02},{n}.5,{n}\n" for n in range(6))
ROWS = [HEADER.strip().split(","), *(line.split(",") for line in BODY.splitlines())]
LEGAL = '"This list is for information only.\nNothing here is advice, of any kind.",,,\n'


@pytest.mark.parametrize(
    "footer", [LEGAL, f",,,\n{LEGAL}", "Source: made up,,,\n© Nobody 2026,,,\n", ",,see the note on prices,\n"]
)
def test_a_note_at_the_end_is_skipped_with_a_warning(footer):
    warnings = []
    assert read(HEADER + BODY + footer, warnings=warnings) == ROWS
    assert "Skipped as a footer" in warnings[0]


@pytest.mark.parametrize(
    ("below", "footer", "key", "count"),
    [
        ("Unit,date,USD,kg\n", "", "skip_rows_after_header", 1),
        (",,USD,\n", "", "skip_rows_after_header", 1),
        ("(text),,(USD),\n", "", "skip_rows_after_header", 1),
        ("Unit:,Day,Percent,Percent\nScale:,none given,1,1\nId,D,P1,W1\n", "", "skip_rows_after_header", 3),
        ("", "\nMade on,2026-03-01,,\n", "skip_last_rows", 1),
        ("", "END,of,the,file\n" + LEGAL, "skip_last_rows", 2),
    ],
)
def test_a_margin_that_might_be_data_fails_the_load_and_names_the_key_to_set(below, footer, key, count):
    content, warnings = HEADER + below + BODY + footer, []
    with pytest.raises(LakeError, match=f"Set {key} to {count} if that is not data, or to 0"):
        read(content)
    assert (read(content, warnings=warnings, **{key: count}), warnings) == (ROWS, [])
    assert len(read(content, **{key: 0})) == len(ROWS) + count


@pytest.mark.parametrize("row", ["tea,ND,ND,n/a", "tea,,,", "tea,2026-01-01,free,heavy", "tea,,ask,", "Total,,18,15"])
def test_a_row_that_lacks_values_or_has_a_bad_one_is_still_a_row(row):
    assert len(read(f"{HEADER}{row}\n{BODY}{row}\n")) == len(ROWS) + 2


def test_columns_that_are_declared_as_text_may_hold_anything():
    assert len(read(f"{HEADER}Unit,date,USD,kg\n{BODY}", titles=ROWS[0])) == len(ROWS) + 1


def test_a_skipped_data_row_and_an_unparsable_footer_give_warnings():
    warnings = []
    read(HEADER + BODY, warnings=warnings, skip_last_rows=1)
    assert read(f"{HEADER}{BODY}Made up\n", warnings=warnings)[-1][0] == 8
    assert warnings == [
        "skip_last_rows skips line 7 of a, which looks like a row. Check it.",
        "a ends with text that cannot be parsed. If that is a footer, set skip_last_rows to 1.",
    ]


def test_the_margins_are_the_same_wherever_the_blocks_end(monkeypatch):
    rng = random.Random(16)
    for _ in range(15):
        monkeypatch.setattr(text, "BLOCK_CHARACTERS", rng.randrange(120, 3000))
        times, below, last = rng.randrange(1, 60), rng.randrange(4), rng.randrange(25)
        content = HEADER + "a,b,c,d\n" * below + BODY * times
        rows = [ROWS[0], *ROWS[1:] * times]
        assert (
            read(content + "x,y\n" * last, titles=["name"], skip_rows_after_header=below, skip_last_rows=last) == rows
        )
        assert read(content + LEGAL, titles=["name"], skip_rows_after_header=below) == rows


def test_a_tsv_file_is_split_at_tabs_however_many_commas_it_has():
    assert read("a,b,c\t2025\nx,y,z\t1\n", name="a.tsv") == [["a,b,c", "2025"], ["x,y,z", "1"]]
