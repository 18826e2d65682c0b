"""Tests `--out FILE.parquet`. No test starts Spark."""

import datetime as dt
import math
import subprocess
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from local.parquet_output import write_parquet
from local.query.__main__ import answer

CHECKOUT = Path(__file__).parents[2]
LONG_DECIMAL = Decimal("12345678901234567890.123456789")
NOON = dt.datetime(2026, 1, 31, 12, 0, 0, 123000)
NOON_UTC = NOON.replace(tzinfo=dt.UTC)


@pytest.fixture
def exported(tmp_path):
    def export(parts):
        write_parquet(parts, str(tmp_path / "out.parquet"))
        return pq.ParquetFile(tmp_path / "out.parquet").read()

    return export


@pytest.mark.parametrize(
    ("expression", "arrow_type", "value"),
    [
        ("'007'", pa.string(), "007"),
        ("''", pa.string(), ""),
        ("true", pa.bool_(), True),
        ("7", pa.int32(), 7),
        ("9007199254740993", pa.int64(), 9007199254740993),
        ("1e-1", pa.float64(), 0.1),
        ("-infinity()", pa.float64(), -math.inf),
        (f"CAST('{LONG_DECIMAL}' AS decimal(38, 9))", pa.decimal128(38, 9), LONG_DECIMAL),
        ("DATE '9999-12-31'", pa.date32(), dt.date.max),
        ("TIMESTAMP '2026-01-31 12:00:00.123'", pa.timestamp("us"), NOON),
        ("from_unixtime(1769860800.123)", pa.timestamp("us", "UTC"), NOON_UTC),
        ("from_hex('ff005c')", pa.binary(), b"\xff\x00\\"),
        ("CAST(NULL AS date)", pa.date32(), None),
        ("ARRAY['null', '', NULL]", pa.list_(pa.string()), ["null", "", None]),
        ("CAST(NULL AS array(bigint))", pa.list_(pa.int64()), None),
        (f"ARRAY[CAST('{LONG_DECIMAL}' AS decimal(38, 9))]", pa.list_(pa.decimal128(38, 9)), [LONG_DECIMAL]),
        ("ARRAY[from_hex('ff')]", pa.list_(pa.binary()), [b"\xff"]),
        ("MAP(ARRAY[1], ARRAY[ARRAY[true]])", pa.map_(pa.int32(), pa.list_(pa.bool_())), [(1, [True])]),
        (
            "CAST(ROW(1, DATE '2026-01-31') AS row(id bigint, \"first day\" date))",
            pa.struct({"id": pa.int64(), "first day": pa.date32()}),
            {"id": 1, "first day": NOON.date()},
        ),
    ],
)
def test_a_local_value_keeps_its_type(exported, expression, arrow_type, value):
    column = exported(answer(f"SELECT {expression} AS value", []))["value"]
    assert (column.type, column.to_pylist()) == (arrow_type, [value])


@pytest.mark.parametrize(
    ("expression", "text"),
    [("INTERVAL '2' DAY", "2 days"), ("ARRAY[json_parse('[1]')]", "[[1]]")],
)
def test_a_type_that_parquet_lacks_is_written_as_text(exported, expression, text):
    assert exported(answer(f"SELECT {expression} AS value", [])).to_pylist() == [{"value": text}]


def test_a_sum_of_big_integers_loses_no_digit(exported):
    table = exported(answer("SELECT sum(n) AS total FROM (VALUES 9007199254740993, 2) AS t(n)", []))
    assert table.to_pylist() == [{"total": 9007199254740995}]


@pytest.mark.parametrize(
    ("athena_type", "text", "arrow_type", "value"),
    [
        ("varchar", "007", pa.string(), "007"),
        ("boolean", "false", pa.bool_(), False),
        ("bigint", "9007199254740993", pa.int64(), 9007199254740993),
        ("double", "1.0E10", pa.float64(), 1e10),
        ("float", "-Infinity", pa.float32(), -math.inf),
        ("decimal(38,9)", str(LONG_DECIMAL), pa.decimal128(38, 9), LONG_DECIMAL),
        ("date", "2026-01-31", pa.date32(), NOON.date()),
        ("timestamp", "2026-01-31 12:00:00.123", pa.timestamp("us"), NOON),
        ("timestamp with time zone", "2026-01-31 07:00:00.123 America/New_York", pa.timestamp("us", "UTC"), NOON_UTC),
        ("timestamp with time zone", "2026-01-31 14:00:00.123 +02:00", pa.timestamp("us", "UTC"), NOON_UTC),
        ("varbinary", "ff 00", pa.binary(), b"\xff\x00"),
        ("array", "[a, b]", pa.string(), "[a, b]"),
    ],
)
def test_an_athena_value_keeps_its_type(exported, athena_type, text, arrow_type, value):
    columns = [{"name": "value", "kind": "text", "athena_type": athena_type}]
    column = exported([{"columns": columns}, {"rows": [[text], [None]]}])["value"]
    assert (column.type, column.to_pylist()) == (arrow_type, [value, None])


def test_an_empty_result_keeps_its_schema(exported):
    table = exported(answer("SELECT DATE '2026-01-31' AS day WHERE false", []))
    assert (table.num_rows, table.schema) == (0, pa.schema({"day": pa.date32()}))


def test_repeated_column_names_get_a_suffix(exported):
    columns = [{"name": name, "kind": "text"} for name in ("code", "CODE", "code_2", 'a "b"')]
    assert exported([{"columns": columns}]).column_names == ["code", "CODE_3", "code_2", 'a "b"']


def test_a_result_of_several_row_groups_keeps_every_row_in_order(exported):
    columns = [{"name": "n", "kind": "number", "duckdb_type": "BIGINT"}]
    batches = [{"rows": [[str(n)] for n in range(start, start + 5000)]} for start in range(0, 210_000, 5000)]
    assert exported([{"columns": columns}, *batches])["n"].to_pylist() == list(range(210_000))


def run_query(sql, folder):
    command = ["node", CHECKOUT / "dist/lake.js", "query", sql, "--project", CHECKOUT, "--warehouse", folder]
    return subprocess.run([*command, "--out", folder / "out.parquet"], capture_output=True, text=True)


def test_the_cli_writes_the_file_and_counts_its_rows(tmp_path):
    assert run_query("SELECT 1.50 AS price", tmp_path).stdout == f"Wrote 1 row to {tmp_path / 'out.parquet'}\n"
    assert pq.read_table(tmp_path / "out.parquet").to_pylist() == [{"price": Decimal("1.50")}]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT nothing", "nothing"),
        (
            "SELECT 1 / (2000000 - a * b) FROM UNNEST(sequence(1, 2000)) AS t(a), UNNEST(sequence(1, 1000)) AS u(b)",
            "zero",
        ),
    ],
)
def test_a_failed_query_leaves_an_existing_file_untouched(tmp_path, sql, message):
    (tmp_path / "out.parquet").write_text("earlier")
    result = run_query(sql, tmp_path)
    assert result.returncode == 1
    assert message in result.stderr
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"out.parquet": "earlier"}
