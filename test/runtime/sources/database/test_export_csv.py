"""Tests how the cells of a database's CSV export are read."""

import pyarrow.parquet as pq
import pytest

from medallion_lake.errors import LakeError
from runtime.files.formats.reader import ReadContext
from runtime.files.headers import unlisted_column
from runtime.files.storage import write_file
from runtime.files.unpack import list_members
from runtime.sources.database.dialects import DIALECTS, JdbcColumn
from runtime.sources.database.export_csv import convert_csv_export
from runtime.spec import ReadingSpec

SETTINGS = dict.fromkeys(ReadingSpec.__annotations__) | {
    "header": True,
    "null_values": [],
    "max_unpacked_bytes": 1 << 30,
}


@pytest.fixture
def read(tmp_path):
    def read(engine, text, warn=pytest.fail, titles=("id", "note"), **settings):
        (member,) = list_members({"a.csv": write_file(str(tmp_path / "a.csv"), [text.encode()])}, SETTINGS)
        columns = [unlisted_column(title, 0, "string" if title == "note" else "int", []) for title in titles]
        written = convert_csv_export(
            ReadContext(member, SETTINGS | settings, columns, warn), DIALECTS[engine], str(tmp_path)
        )
        return pq.read_table(written.files[0].url)[titles[-1]].to_pylist()

    return read


@pytest.mark.parametrize(
    ("engine", "text", "settings", "notes"),
    [
        (
            "postgresql",
            'id,note\n1,""\n2,\n3,NULL\n4, a \n5,"a\r\nb"\n6,\\N\n',
            {},
            ["", None, "NULL", " a ", "a\r\nb", "\\N"],
        ),
        ("postgresql", "\ufeffid,note\r\n1,a\r\n2,\r\n", {}, ["a", None]),
        ("postgresql", 'id\tnote\n1\t\n2\t\\N\n3\t"a\\tb\\\\N\n4\tN\n', {}, ["", None, '"a\tb\\N', "N"]),
        ("postgresql", 'id,note\n1,-\n2,\n3,"-"\n', {"null_values": ["-"]}, [None, "", "-"]),
        ("postgresql", "id,note\n", {}, []),
        ("postgresql", "1;a\n2;\n", {"header": False}, ["a", None]),
        ("mysql", 'id,note\nNULL,NULL\n2,\n3,"NULL"\n', {}, [None, "", "NULL"]),
        ("mysql", "id,note\n1,\n", {"escape": "\\"}, [""]),
        ("sqlserver", 'id,note\n,\n2,NULL\n3,""\n', {}, [None, "NULL", ""]),
        ("postgresql", "id,note\n\\N,\\N\n2,\n", {}, [None, ""]),
        ("postgresql", 'id\tnote\n1\t\n2\t"x"\n', {"quoting": True}, [None, "x"]),
        ("postgresql", 'id\tnote\n1\t\n2\t"x"\n', {"escape": "\\"}, ["", '"x"']),
        ("mysql", 'id,note\n1,"a,NULL,b"\n2,\n', {}, ["a,NULL,b", None]),
        ("mysql", '"id","note"\n1,\\N\n2,"a\\"b\\\\"\n3,"c\\\nd"\n4,""\n', {}, [None, 'a"b\\', "c\nd", ""]),
        ("mysql", "id\tnote\n1\tNULL\n2\ta\\nb\n", {"escape": "\\"}, [None, "a\nb"]),
        ("sqlserver", "id,note\n1,NULL\n2,C:\\new\n", {}, [None, "C:\\new"]),
    ],
)
def test_every_cell_keeps_its_text_and_null_differs_from_the_empty_text(read, engine, text, settings, notes):
    assert read(engine, text, **settings) == notes


def test_a_table_of_one_column_keeps_its_null_rows(read):
    assert read("postgresql", 'note\na\n\n""\n', titles=["note"]) == ["a", None, ""]


def test_backslashes_that_may_be_escapes_are_named(read):
    warnings = []
    assert read("mysql", "id,note\n1,a\\\\b\n", warnings.append) == ["a\\\\b"]
    assert 'Set "escape"' in warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,note\n1,a\n2,secret,c\n", "Row 2 of a.csv has 3 fields, but the table has 2"),
        ("1,a\n2,b\n", "has no header that names"),
        ("Items\nid,note\n1,a\n", "Set skip_lines"),
        ('id,note\n1,a\n2,"secret\n3,b\n', "Line 3 of a.csv has a stray quote"),
        ('id,note\n1,"a\n2,b\n3,5" x\n', "Line 2 of a.csv has a stray quote"),
        ('id,note\n1,"a\\"b"\n', "Line 2 of a.csv has a stray quote"),
        ('id\tnote\n1\t"x"\n', "own text format or CSV with tabs"),
        ("id,note\n1,NULL\n2,\n", "may be text or a missing value"),
    ],
)
def test_an_invalid_export_is_rejected_without_showing_its_values(read, text, words):
    with pytest.raises(LakeError, match=words) as error:
        read("mysql", text)
    assert "secret" not in str(error.value)


@pytest.mark.parametrize(
    ("engine", "code", "name", "scale", "kind", "function"),
    [
        ("oracle", -101, "timestamp with time zone", 6, "timestamp", "SYS_EXTRACT_UTC(c)"),
        ("oracle", -102, "timestamp with local time zone", 9, "timestamp", "SYS_EXTRACT_UTC(c)"),
        ("oracle", -103, "intervalym", 0, "string", "TO_CHAR(c)"),
        ("oracle", -104, "intervalds", 6, "string", "TO_CHAR(c)"),
        ("oracle", 2016, "json", 0, "string", "JSON_SERIALIZE(c "),
        ("sqlserver", -156, "sql_variant", 0, "string", "CAST(c AS nvarchar(max))"),
        ("sqlserver", 93, "datetime2", 7, "timestamp", "c"),
        ("sqlserver", -155, "datetimeoffset", 7, "timestamp", "c"),
    ],
)
def test_a_type_that_spark_cannot_map_is_selected_as_text(engine, code, name, scale, kind, function):
    selection = DIALECTS[engine].select_column(JdbcColumn("c", code, name, 0, scale))
    assert (selection.type, selection.transfer_type, function in selection.sql.format("c")) == (kind, "string", True)
