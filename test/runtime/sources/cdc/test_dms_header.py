"""Tests the detection of a header and an operation column in DMS's CSV files."""

import pytest

from medallion_lake.errors import LakeError
from runtime.files.headers import unlisted_column
from runtime.files.unpack import Member
from runtime.sources.cdc.dms import leading_columns
from runtime.sources.cdc.dms_header import FileSample, assign_headers

LOAD, CHANGES = "LOAD00000001.csv", "20260105-090100000.csv"


def headers(files, listed="", time=None, found=""):
    """Returns each file's assigned header, or None if it has its own. A listed name that ends in ? is optional."""

    def columns(names):
        return [unlisted_column(name.strip("?"), 1, "string", []) | {"optional": "?" in name} for name in names.split()]

    samples = [
        FileSample(Member(name, 0, None), [row.split(",") for row in text.split()]) for name, text in files.items()
    ]
    configured = leading_columns({"change_time_column": time}) + columns(listed)
    return [
        " ".join(member.header_names) if member.header_names else None
        for member in assign_headers(samples, configured, columns(found))
    ]


@pytest.mark.parametrize("text", ["1,Ann,North 2,Bo,South", "k1,North k2,South", "Ann,North", "I,id,North I,b,c"])
def test_a_full_load_without_a_header_needs_column_schema(text):
    with pytest.raises(LakeError, match=r"LOAD00000001.csv seems to have no header.*column_schema"):
        headers({LOAD: text})


def test_a_full_load_with_times_and_no_header_needs_column_schema():
    with pytest.raises(LakeError, match="seems to have no header"):
        headers({LOAD: "2026-01-05,id,North"}, time="dms_time")


def test_a_header_is_recognized_by_the_rows_below_it_or_by_another_file():
    assert headers({LOAD: "staff,office 1,North 2,South"}) == [None]
    assert headers({LOAD: "staff_id,office k1,North"}) == [None]
    assert headers({LOAD: "at,staff 2026-01-05,Ann"}, time="at") == [None]
    assert headers({LOAD: "staff,office Ann,North", CHANGES: "Op,staff,office"}) == [None, None]
    assert headers({LOAD: "staff,office Ann,North"}, found="staff office") == [None]
    assert headers({LOAD: "staff,office Ann,North"}, "staff office floor? desk?") == [None]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (LOAD, "I,k1,North I,k2,South", "Op id office"),
        (LOAD, "I,North,7 J,South,8", "id office floor"),
        (LOAD, "I,North", "id office"),
        (LOAD, "U,North,7", "id office floor"),
        (f"SEGMENT2_{LOAD}", "k1,North", "id office"),
        (CHANGES, "U,k1,West", "Op id office"),
        (CHANGES, "U,k2,East,7", "Op id office floor"),
        # The row is then too short, and goes to quarantine.
        (CHANGES, "U,k2", "Op id office"),
    ],
)
def test_a_file_from_before_a_column_was_added_lacks_it(name, text, expected):
    assert headers({name: text}, "id office floor?") == [expected]
