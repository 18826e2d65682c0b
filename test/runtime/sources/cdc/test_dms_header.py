"""Which of DMS's CSV files have a header, or a column for the operation."""

import pytest

from medallion_lake.errors import LakeError
from runtime.files.headers import unlisted_column
from runtime.files.unpack import Member
from runtime.sources.cdc.dms import leading_columns
from runtime.sources.cdc.dms_header import Sampled, with_titles

LOAD, CHANGES = "LOAD00000001.csv", "20260105-090100000.csv"


def titles(files, listed="", time=None, found=""):
    """Returns each file's titles, or None where it has a header. A listed name that ends in ? is optional."""

    def columns(names):
        return [unlisted_column(it.strip("?"), 1, "string", []) | {"optional": "?" in it} for it in names.split()]

    samples = [Sampled(Member(name, 0, None), [row.split(",") for row in text.split()]) for name, text in files.items()]
    configured = leading_columns({"change_time_column": time}) + columns(listed)
    return [" ".join(it.titles) if it.titles else None for it in with_titles(samples, configured, columns(found))]


@pytest.mark.parametrize("text", ["1,Ann,North 2,Bo,South", "k1,North k2,South", "Ann,North", "I,id,North I,b,c"])
def test_a_full_load_without_a_header_needs_column_schema(text):
    with pytest.raises(LakeError, match=r"LOAD00000001.csv seems to have no header.*column_schema"):
        titles({LOAD: text})


def test_a_full_load_with_times_and_no_header_needs_column_schema():
    with pytest.raises(LakeError, match="seems to have no header"):
        titles({LOAD: "2026-01-05,id,North"}, time="dms_time")


def test_a_header_is_known_by_what_is_below_it_or_by_another_file():
    assert titles({LOAD: "staff,office 1,North 2,South"}) == [None]
    assert titles({LOAD: "staff_id,office k1,North"}) == [None]
    assert titles({LOAD: "at,staff 2026-01-05,Ann"}, time="at") == [None]
    assert titles({LOAD: "staff,office Ann,North", CHANGES: "Op,staff,office"}) == [None, None]
    assert titles({LOAD: "staff,office Ann,North"}, found="staff office") == [None]
    assert titles({LOAD: "staff,office Ann,North"}, "staff office floor? desk?") == [None]


@pytest.mark.parametrize(
    ("name", "text", "found"),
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
def test_a_file_from_before_a_column_was_added_lacks_it(name, text, found):
    assert titles({name: text}, "id office floor?") == [found]
