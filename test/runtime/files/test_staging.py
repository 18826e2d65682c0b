"""Tests the staging of files of every format into Spark rows."""

import datetime as dt
import io
import json
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from runtime.files.formats import objects
from runtime.files.formats.avro_file import avro_to_parquet
from runtime.files.staging.stage_files import Staging
from runtime.spec import Run
from source_files import column, member, read, settings


@pytest.fixture
def staged(spark, tmp_path_factory):
    def staged(files, columns=(), warnings=None, **options):
        scratch = tmp_path_factory.mktemp("scratch")
        run = Run("", "run", dt.date(2026, 1, 1), progress=str, warnings=[] if warnings is None else warnings)
        members = [member(file, f"file {n}") if isinstance(file, str | bytes) else file for n, file in enumerate(files)]
        rows = Staging(spark, run, settings(**options), Folder(spark, f"{scratch}/staged")).rows(members, [*columns])
        return rows.sort("__origin.file", "__origin.line").drop("__origin", "meta_run_id")

    return staged


def as_text(rows):
    return [tuple(row) for row in rows.select([rows[name].cast("string") for name in rows.columns]).collect()]


def parquet(table, **options):
    file = io.BytesIO()
    pq.write_table(table, file, **options)
    return file.getvalue()


def test_every_format_gives_the_same_table(spark, staged, tmp_path):
    columns = [column("Code"), column("Price", "decimal(9,2)"), column("Day", "date"), column("Sold", "boolean")]
    items = [{"code": "007", "price": 1234.5, "day": "1066-10-14", "sold": True}, {"code": "008", "price": 1.234}]
    native = pa.Table.from_pylist([items[0] | {"day": dt.date(1066, 10, 14)}, items[1]])
    avro = spark.sql("FROM VALUES ('007', 1234.5, DATE '1066-10-14', true), ('008', 1.234, NULL, NULL) SELECT *")
    spark.conf.set("spark.sql.avro.datetimeRebaseModeInWrite", "CORRECTED")
    avro.toDF(*items[0]).coalesce(1).write.format("avro").save(str(tmp_path / "avro"))
    avro_bytes = next((tmp_path / "avro").glob("*.avro")).read_bytes()
    files = [
        'Code,Price,Day,Sold\n007,"$1,234.50",14 Oct 1066,yes\n008,1.234,N/A,\n',
        json.dumps(items),
        "\n".join(map(json.dumps, items)),
        parquet(native),
        avro_to_parquet(spark, member(avro_bytes), Folder(spark, str(tmp_path / "shared"))),
    ]
    rows = [("007", "1234.50", "1066-10-14", "true", None), ("008", None, None, None, '{"price":"1.234"}')]
    assert as_text(staged(files, columns)) == rows * len(files)

    with pytest.raises(LakeError, match="is cut off"):
        avro_to_parquet(spark, member(avro_bytes[:-20]), Folder(spark, str(tmp_path / "shared")))
    with pytest.raises(LakeError, match="is damaged or cut off"):
        staged([parquet(native)[:-20]])


def test_each_file_has_its_own_notation_and_an_ambiguity_names_the_key_to_set(staged):
    warnings = []
    files = [
        "day;n\n01/02/2026;1.234\n25/02/2026;1,5",
        "day;n\n01/02/2026;1.234\n02/25/2026;2",
        "day;n\n01/02/2026;1,234",
    ]
    assert as_text(staged(files, [column("day", "date"), column("n", "double")], warnings)) == [
        ("2026-02-01", "1234.0", None),
        ("2026-02-25", "1.5", None),
        ("2026-01-02", "1.234", None),
        ("2026-02-25", "2.0", None),
        (None, None, '{"day":"01/02/2026","n":"1,234"}'),
    ]
    assert warnings == [
        'file 0: day was read with the day first, as in "25/02/2026". Set its "format".',
        'file 1: day was read with the month first, as in "02/25/2026". Set its "format".',
        'file 1: "1.234" in n was read with a decimal point, but nothing in the file proves that the point is not a '
        'thousands separator. Set its "decimal_mark" to "." or ",".',
        'file 2: "01/02/2026" in day could have the day first or the month first. '
        'Set its "format", such as "d/M/yyyy" or "M/d/yyyy".',
        'file 2: "1,234" in n could have a decimal point or a decimal comma. Set its "decimal_mark" to "." or ",".',
    ]


@pytest.mark.parametrize(
    ("beside", "kind", "value", "warning"),
    [
        ("1,46%", "long", "130834", None),
        ("8,91M", "decimal(9,3)", None, "could have a decimal point or a decimal comma"),
        ("R$ 1.234,5", "double", None, "could have a decimal point or a decimal comma"),
        ("1.5 kg", "double", "130.834", None),
        ("E11,9", "double", "130.834", "nothing in the file proves"),
    ],
)
def test_text_with_units_is_evidence_and_three_digits_alone_prove_nothing(staged, beside, kind, value, warning):
    warnings = []
    rows = as_text(staged([f"n;other\n130.834;{beside}"], [column("n", kind), column("other")], warnings))
    assert (rows[0][0], [warning in text for text in warnings]) == (value, [True] if warning else [])


def test_a_configured_format_is_tried_first_and_unambiguous_dates_still_parse(staged):
    columns = [column("day", "date", format="ddMMyy"), column("at", "timestamp", format="dd/MM/yyyy HH'h'mm")]
    content = "day,at\n020126,02/01/2026 03h04\n2026-01-02,2/1/2026 3:04\n300226,02/13/2026 03:04"
    assert as_text(staged([content], columns)) == [
        *[("2026-01-02", "2026-01-02 03:04:00", None)] * 2,
        (None, None, '{"day":"300226","at":"02/13/2026 03:04"}'),
    ]


def test_without_column_schema_parquet_keeps_the_types_that_delta_has(staged):
    table = pa.table(
        {
            "Item Code": pa.array(["007"]).dictionary_encode(),
            "big": pa.array([2**64 - 1], pa.uint64()),
            "small": pa.array([-3], pa.int8()),
            "price": [Decimal("1.50")],
            "at": pa.array([1_000_000_000], pa.timestamp("ns")),
            "clock": [dt.time(1, 2, 3)],
            "nested": [{"at": dt.datetime(1500, 1, 1), "tags": ["a"]}],
            "odd": [{"a b": 1}],
            "blob": [b"ab"],
            "nothing": [None],
        }
    )
    rows = staged([parquet(table)]).drop("_rescued_data")
    assert list(zip(rows.dtypes, as_text(rows)[0], strict=True)) == [
        (("item_code", "string"), "007"),
        (("big", "decimal(20,0)"), "18446744073709551615"),
        (("small", "int"), "-3"),
        (("price", "decimal(3,2)"), "1.50"),
        (("at", "timestamp"), "1970-01-01 00:00:01"),
        (("clock", "string"), "01:02:03.000000"),
        (("nested", "struct<at:timestamp,tags:array<string>>"), "{1500-01-01 00:00:00, [a]}"),
        (("odd", "string"), '{"a b":1}'),
        (("blob", "binary"), "ab"),
        (("nothing", "string"), None),
    ]


def test_a_long_column_of_parquet_comes_back_whole():
    """Arrow 17's buffered reading fails on this one, and silently changes cells of others."""
    numbers = pa.table({"n": np.random.default_rng(0).integers(0, 2**62, 140_000)})
    content = parquet(numbers, use_dictionary=False, data_page_size=8000)
    assert [row[0] for row in read(content)[1:]] == numbers["n"].to_pylist()


def test_a_json_key_may_first_appear_late_but_a_configured_key_is_required(staged, monkeypatch):
    monkeypatch.setattr(objects, "BLOCK_CHARACTERS", 1)
    rows = staged(['{"a": 1}\n{"itemCode": "x"}', '[{"A": 2, "c": 3}]'])
    assert rows.columns == ["a", "item_code", "c", "_rescued_data"]
    assert as_text(rows) == [("1", None, None, None), (None, "x", None, None), ("2", None, "3", None)]
    with pytest.raises(LakeError, match='file 0 lacks the column "b"'):
        staged(['{"a": 1}\n{"a": 2}'], [column("a"), column("b")])
    with pytest.raises(LakeError, match='file 0 lacks the column "b"'):
        staged(["[{}]"], [column("b")])
    assert staged(["[]"], [column("a")]).collect() == []


def test_a_total_row_is_loaded_with_a_warning(staged):
    warnings = []
    assert staged(["item,n\ntea,1\nTotal,1\n"], warnings=warnings).count() == 2
    assert warnings == ['The last row of file 0 begins with "Total". If it is a total, drop it with an expectation.']


def test_without_column_schema_files_must_agree_on_their_columns(staged):
    with pytest.raises(LakeError, match='file 1 has columns that the first file lacks: "c"'):
        staged(["a,b\nx,y", "a,c\nx,y"])
    with pytest.raises(LakeError, match=r'"Price \$" and "Price €" of file 0 would both be named price'):
        staged(["Price $,Price €\n1,2"])
