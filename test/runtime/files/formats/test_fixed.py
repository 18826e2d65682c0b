import random

import pytest

from medallion_lake.errors import LakeError
from source_files import column, read

WORDS = ["NORTH FIELD", "SOUTH  BAY", "Zoë", "A", "", "St. Mary's"]


def random_table(rng):
    kinds = {
        "code": lambda: f"AB{rng.randrange(10**5):05}",
        "height": lambda: f"{rng.uniform(-200, 200):.2f}",
        "count": lambda: str(rng.randrange(10 ** rng.randint(1, 4))),
        "place": lambda: rng.choice(WORDS),
    }
    names = ["code", *rng.sample(list(kinds)[1:], 3)]
    return names, [[kinds[name]() for name in names] for _ in range(rng.randint(20, 40))]


def lay_out(names, rows, gap, rng):
    widths = [max(map(len, cells)) + rng.randint(0, 3) for cells in zip(names, *rows, strict=True)]
    pads = [str.rjust if name in ("height", "count") else str.ljust for name in names]
    lines = [gap.join(pad(cell, n) for pad, cell, n in zip(pads, row, widths, strict=True)) for row in (names, *rows)]
    starts = [sum(widths[:place]) + len(gap) * place for place in range(len(names))]
    trim = rng.choice([str, str.rstrip])
    return list(map(trim, lines)), [[start + 1, start + width] for start, width in zip(starts, widths, strict=True)]


def test_a_table_in_any_layout_reads_back_the_same_by_its_positions_or_by_its_gaps():
    rng = random.Random(16)
    for _ in range(150):
        (names, rows), gap = random_table(rng), rng.choice(["", " ", "  "])
        (header, *lines), positions = lay_out(names, rows, gap, rng)
        top = rng.choice([[], [header], [header, "-" * len(header)]])
        content = rng.choice(["\n", "\r\n"]).join(top + lines).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        expected = [[cell or None for cell in row] for row in rows]
        columns = [column(name, position=position) for name, position in zip(names, positions, strict=True)]
        assert read(content, columns) == [names, *expected], content
        if len(gap) == 2:
            titles = names if top else [f"Column {n}" for n in (1, 2, 3, 4)]
            assert read(content, format="fixed") == [titles, *expected], content


def test_guessed_positions_and_text_past_the_last_one_give_warnings():
    warnings, content = [], "AA1  1.5  NORTH\nBB2 -2.5  SOUTH\nCC3  0.5       \n"
    assert read(content, warnings=warnings)[3] == ["CC3", "0.5", None]
    assert read(content, [column("code", position=[1, 3])], warnings)[1:] == [["AA1"], ["BB2"], ["CC3"]]
    assert warnings == [
        "a was read with the detected positions [[1, 3], [4, 10], [11, 15]]. "
        "Give each column its position in column_schema.",
        "a has text past position 3, which is not part of any column.",
    ]


def test_the_first_line_of_an_all_text_table_is_not_guessed_to_be_a_header():
    with pytest.raises(LakeError, match="may not be its header"):
        read("AA  North  Field\nBB  South  Marsh\nCC  East   Field\n")


def test_two_columns_need_the_format_and_a_no_break_space_is_a_space():
    warnings, content = [], "name\u00a0\u00a0n\nab    1\ncd    2\n"
    assert len(read(content, warnings=warnings)[0]) == 1 and '"format": "fixed"' in warnings[0]
    assert read(content, format="fixed") == [["name", "n"], ["ab", "1"], ["cd", "2"]]


def test_a_title_does_not_hide_gaps_and_a_sparse_column_is_not_merged_with_a_number():
    lines = ["Made-up report of stations", "", "CODE  HEIGHT    NAME", "A1      10.5    North", "B2    1200.0 AK South"]
    assert read("\n".join([*lines, "C3      -3.2    East"]))[1:] == [
        ["A1", "10.5", None, "North"],
        ["B2", "1200.0", "AK", "South"],
        ["C3", "-3.2", None, "East"],
    ]
