"""Tests how an import finds an export's data files, and how it interprets backslashes."""

import pytest

from medallion_lake.errors import LakeError
from runtime.actions.importing.backslashes import export_settings
from runtime.actions.importing.exported_history import export_members
from source_files import member, read, settings

ROWS = b'"id","valid_from"\n"1","2026-01-01"\n'
QUERY = "0f8fad5b-d9cb-469f-a165-70867728950e"
PROTOBUF = b"\n\x1b20260105_093000_00001_abcde\x22\x00\xff"


def data_file_names(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    return [file.name for file in export_members({"source": str(folder), "reading": settings()})]


@pytest.mark.parametrize(
    "others",
    [
        {"a.csv.metadata": PROTOBUF},
        {"b.txt": b"", "b.txt.metadata": PROTOBUF},
        {f"{QUERY}.metadata": PROTOBUF, f"{QUERY}-manifest.csv": b"s3://example/a.csv"},
        {"manifest": b"{}", "part_manifest": b"{}"},
        {"_SUCCESS": b"", "_committed_1": b"{}", "_started_1": b"", "_common_metadata": b"PAR1", ".a.csv.crc": b"crc"},
    ],
)
def test_the_files_that_a_warehouse_writes_beside_the_rows_are_skipped(tmp_path, others):
    assert data_file_names(tmp_path, {"a.csv": ROWS, **others}) == ["a.csv"]


def test_a_table_that_is_called_manifest_is_read(tmp_path):
    files = {"cargo_manifest.csv": ROWS, "cargo_manifest.csv.metadata": PROTOBUF, "ship-manifest.csv": ROWS}
    assert data_file_names(tmp_path, files) == ["cargo_manifest.csv", "ship-manifest.csv"]


def test_a_folder_with_only_metadata_is_refused(tmp_path):
    with pytest.raises(LakeError, match="holds only metadata"):
        data_file_names(tmp_path, {"a.csv.metadata": PROTOBUF})


def read_notes(*lines, backslashes=None):
    """Returns the notes as the import reads them."""
    file = member("\n".join(["id,note,valid_to", *lines]), "a.csv")
    plan = {"backslashes": backslashes, "reading": settings(skip_lines=0)}
    options = export_settings([file], plan, ["valid_from", "valid_to"], print)
    return [None if row[1] in options["null_values"] else row[1] for row in read(file, **options)[1:]]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([r"1,C:\new\temp,", r"2,\N,"], [r"C:\new\temp", r"\N"]),
        ([r"1,\N,\N", r"2,a,2026-01-01"], [None, "a"]),
        ([r"1,\N,\N", r"2,C:\dir,\N"], [None, r"C:\dir"]),
        ([r"1,\N,\N", r"2,C:\\dir,\N", r"3,a\,b,\N", r"4,\\N,\N"], [None, r"C:\dir", "a,b", r"\N"]),
    ],
)
def test_the_end_of_an_open_version_shows_what_backslashes_mean(lines, expected):
    assert read_notes(*lines) == expected


@pytest.mark.parametrize(
    ("line", "meaning", "expected"),
    [
        (r"1,a\nb,\N", "escapes", "a\nb"),
        (r"1,a\nb,\N", "nulls", r"a\nb"),
        (r"1,\N,2026-01-01", "text", r"\N"),
        (r"1,\N,2026-01-01", "nulls", None),
    ],
)
def test_an_ambiguous_backslash_is_refused_until_its_meaning_is_given(line, meaning, expected):
    with pytest.raises(LakeError, match=r"(?s)Line 2 of a\.csv has a backslash .* --backslashes escapes"):
        read_notes(line)
    assert read_notes(line, backslashes=meaning) == [expected]
