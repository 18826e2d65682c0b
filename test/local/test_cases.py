"""Tests `lake test` from a case's spec onwards. The two cases.test.ts files test case discovery and the command."""

import datetime as dt
import json
import random

import pytest
from pyspark.sql import types as T

from history_model import OPEN, expected_history, jan
from lake_project import LakeProject
from local.cases.case_files import read_case_file, write_csv
from local.cases.run import run_case
from local.cases.values import normalize, rows_to_dataframe
from local.cases.versions import InMemoryHistory
from medallion_lake.errors import LakeError
from runtime.spec import Run
from runtime.transforms.known_columns import ColumnResolver

pytestmark = pytest.mark.usefixtures("interpreted")

KINDS = """SELECT k, n / 3 AS third, float(n / 3) AS short, n * 1.50 AS price, timestamp'2026-01-01 10:00:00.5' AS time,
  array(named_struct('a', k, 'b', n > 1)) AS nested, map('z', n, 'a', 0) AS pairs, 1 AS _hidden FROM items"""


@pytest.fixture(scope="module")
def columns(spark, tmp_path_factory):
    project = LakeProject(spark, tmp_path_factory.mktemp("cases"))
    schema = {"items": {"K": {"target_name": "k"}, "N": {"target_name": "n", "type": "integer"}}}
    project.add("bronze/items", source_url="a.csv", column_schema=schema)
    project.add("bronze/events", incoming_files={"path": "in"})
    rules = [
        {"name": "small", "condition": "price IS NULL OR price < 100", "on_violation": "fail"},
        {"name": "many", "min_rows": 1000, "on_violation": "fail"},
    ]
    project.add("silver/kinds", {"transform.sql": KINDS}, source_datasets=["items"], expectations=rules)
    types = "SELECT typeof(a) AS a, typeof(b) AS b FROM events"
    project.add("silver/types", {"transform.sql": types}, source_datasets=["events"])
    project.add("gold/kept", source_datasets=["kinds"], temporal_config={"business_key": "k"})
    known = "SELECT k, price, active_to, (SELECT count(*) FROM kept) AS in_force FROM kept_history"
    project.add("gold/known", {"transform.sql": known}, source_datasets=["kept"])
    changes = {"business_key": "k", "grain": "timestamp", "changes": {"time": "at", "deleted_when": "op = 'D'"}}
    project.add("gold/changed", source_datasets=["events"], temporal_config=changes)
    project.add("gold/latest", source_datasets=["items"], key_columns=["k"])
    database = {"url": "jdbc:postgresql://127.0.0.1:1/shop", "table": "pairs", "columns": {"A": "int", "B": "bigint"}}
    project.add("bronze/pairs", database=database)
    project.add("silver/larger", {"transform.sql": "SELECT greatest(a, b) AS n FROM pairs"}, source_datasets=["pairs"])
    return ColumnResolver(spark, json.loads(project.lake("list", "--json")))


@pytest.fixture
def run(spark, columns, tmp_path):
    def run(dataset, files, **overrides):
        inputs = {}
        for path, text in files.items():
            (tmp_path / path).parent.mkdir(exist_ok=True)
            (tmp_path / path).write_text(text)
            inputs.setdefault(path.rpartition("/")[0], {})[(tmp_path / path).stem] = path
        undated = {view: path for view, path in inputs.pop("", {}).items() if view != "expected"}
        snapshots = [{"date": date, "files": dated_files} for date, dated_files in (inputs or {jan(9): {}}).items()]
        case = {"dataset": dataset, "name": "a", "folder": str(tmp_path), "files": undated, "snapshots": snapshots}
        case |= {"expected": {dataset.split("/")[1]: "expected.csv"}, "vars": {}, "types": {}, "error": None}
        return run_case(spark, columns, case | {"update": False} | overrides)

    return run


def test_a_databases_columns_have_their_recorded_types(run):
    assert run("silver/larger", {"pairs.csv": "a,b\n9,10\n", "expected.csv": "n\n10\n"})["status"] == "passed"


def test_update_writes_a_passing_file_and_differences_count_duplicate_rows(run, tmp_path):
    items = {"items.csv": 'k,n\n007,2\n"",\n,1\n,1\n'}
    assert run("silver/kinds", items, update=True)["status"] == "updated"
    assert (tmp_path / "expected.csv").read_text().splitlines()[:3] == [
        "k,third,short,price,time,nested,pairs",
        '"",,,,2026-01-01 10:00:00.500000,"[{""a"": """", ""b"": null}]","{""a"": ""0"", ""z"": null}"',
        '007,0.66666666666667,0.6666667,3.00,2026-01-01 10:00:00.500000,"[{""a"": ""007"", ""b"": ""true""}]",'
        '"{""a"": ""0"", ""z"": ""2""}"',
    ]
    assert run("silver/kinds", items, update=True)["status"] == "passed"
    result = run("silver/kinds", items | {"expected.csv": 'PRICE,k\n1.5,\n3,7\n,""\nmuch,x'})
    assert (result["status"], result["differences"][0]) == (
        "failed",
        {
            "file": "expected.csv",
            "columns": ["price", "k"],
            "missing": [["3.00", "7"], ["much", "x"]],
            "unexpected": [["1.50", None], ["3.00", "007"]],
        },
    )


@pytest.mark.parametrize(
    ("dataset", "files", "overrides", "reason"),
    [
        ("silver/kinds", {"items.csv": "k,m\n1,1"}, {}, 'has the column "m", which bronze/items does not have'),
        ("silver/kinds", {"items.csv": "k,n\n\n1,1.5"}, {}, 'items.csv, line 3: "1.5" does not fit n, which is int'),
        ("silver/kinds", {"items.csv": "n\n100"}, {}, 'broke "small"'),
        ("silver/kinds", {"items.csv": "n\n100"}, {"error": 'broke "small"'}, None),
        ("silver/kinds", {}, {"error": "small"}, "The load succeeded, but"),
        ("silver/kinds", {"items.csv": "m\n1"}, {"error": "m"}, 'has the column "m"'),
        ("silver/types", {"events.csv": "a,b"}, {}, "expected.csv is missing"),
        ("silver/types", {"events.csv": "a,b", "expected.csv": "c"}, {}, 'the column "c", which the result lacks'),
        ("silver/types", {}, {"types": {"events": {"a": "number"}}}, '"number" in case.json is not a Spark type'),
        (
            "silver/types",
            {"events.json": '{"a": 1, "b": [0.5]}', "expected.csv": "a,b\nbigint,array<double>"},
            {},
            None,
        ),
        (
            "silver/types",
            {"events.csv": "a,b\n1,1", "expected.csv": "a,b\nstring,int"},
            {"types": {"events": {"B": "int"}}},
            None,
        ),
        ("gold/kept", {"kinds.csv": "k,price\na,1\na,2"}, {}, "k=a (2 rows, differing in price)"),
    ],
    ids=lambda value: "",
)
def test_inputs_have_their_tables_types_and_errors_name_the_cause(run, dataset, files, overrides, reason):
    result = run(dataset, files, **overrides)
    assert result["status"] == ("failed" if reason else "passed"), result
    assert (reason or "") in result.get("reason", "")


def test_a_history_input_may_be_given_as_snapshots_or_as_versions(run):
    expected = {"expected.csv": f"k,price,active_to,in_force\na,1,{jan(4)},1\na,2,{OPEN},1"}
    snapshots = {f"{jan(1)}/kept.csv": "k,price\na,1", f"{jan(5)}/kept.csv": "k,price\na,2"}
    versions = {"kept.csv": f"k,price,active_from,active_to\na,1,,{jan(4)}\na,2,{jan(5)},{jan(9)}\na,3,{jan(10)},"}
    assert [run("gold/known", files | expected)["status"] for files in (snapshots, versions)] == ["passed"] * 2


def test_the_in_memory_history_matches_the_reference_model(spark):
    rng, schema = random.Random(3), T.StructType().add("k", "string").add("v", "string").add("meta_day", "string")
    snapshots = {
        jan(day): {key: rng.choice(["a", "", None]) for key in [*"abcdefgh", None] if rng.random() < 0.8}
        for day in (1, 2, 5, 6, 9)
    }
    write = {"mode": "history", "business_key": ["k"], "business_columns": None, "deletion_vectors": True}
    write |= {"max_removed_percent": 30, "max_removed_keys": 100, "max_changed_percent": None}
    settings = {"untracked_columns": ["meta_day"], "renamed_columns": {"old": "v"}}
    versions = InMemoryHistory({"write": write | settings, "grain": "day", "masked_columns": []})
    for date, snapshot in snapshots.items():
        rows = [{"k": key, "v": value, "meta_day": date} for key, value in snapshot.items()]
        frame = rows_to_dataframe(spark, rows * 2, schema)
        frame = {jan(2): frame.withColumnRenamed("v", "old"), jan(5): frame.drop("meta_day")}.get(date, frame)
        versions.load(frame, Run("", "test", dt.date.fromisoformat(date)))
    assert {row["meta_day"] for row in versions.rows if row["status"] == "current"} == {jan(9)}
    found = [(row.get("k"), row.get("v"), row["active_from"], row["active_to"]) for row in versions.rows]
    assert sorted(found, key=repr) == expected_history(snapshots)


@pytest.mark.parametrize(
    ("kind", "equal", "refused"),
    [
        (T.IntegerType(), ["0", "-0", "0.0", " 00 ", 0], ["2147483648", "0.5", "1,000", "1_0", "nan", True]),
        (T.DecimalType(4, 2), ["12.5", "12.500", "1.25e1"], ["100", "1.255", "inf", "1,5"]),
        (T.DoubleType(), ["0.3", "0.30000000000000004"], ["a"]),
        (T.TimestampType(), ["2026-01-01", "2026-01-01T01:00:00+01:00"], ["01/02/2026"]),
        (T.DateType(), ["2026-01-01"], ["2026", "2026-02-30", "2026-01-01 10:00"]),
        (T.StructType().add("a", "boolean"), ['{"A": "TRUE"}', {"a": True}], ['{"b": 1}', "[]", "{"]),
    ],
)
def test_a_value_is_never_guessed_or_rounded_to_fit(kind, equal, refused):
    assert len({repr(normalize(value, kind, to_compare=True)) for value in equal}) == 1
    for value in refused:
        with pytest.raises(ValueError):
            normalize(value, kind)


def test_any_text_is_read_back_as_it_was_written(tmp_path):
    texts = [None, "", "NULL", " a", "a\n\nb", "a\r\nb\r", '"', ",", ";", "|", "\t", "é\u2028"]
    for width in (1, 2):
        rows = [[text] * width for text in texts]
        write_csv(tmp_path / "a.csv", ["a", "b"][:width], rows)
        assert [list(row.values()) for row in read_case_file(tmp_path, "a.csv").rows.values()] == rows


@pytest.mark.parametrize(
    ("name", "content", "outcome"),
    [
        ("a.csv", 'A; b\r\n\r\n1 ; "x;y" \r\n;\r\n'.encode("utf-16"), [{"a": "1", "b": "x;y"}]),
        ("a.csv", b'\xef\xbb\xbfa\tb\r1\t2"', [{"a": "1", "b": '2"'}]),
        ("a.json", b'[{"A": 1}]\n{"b": null}', [{"a": 1}, {"b": None}]),
        ("a.csv", b"a,\n1,", [{"a": "1"}]),
        ("a.csv", b"a,\n1,2", "Line 2 of a.csv has 2 cells"),
        ("a.csv", b"", "must name each column"),
        ("a.csv", b"a,A", "exactly once"),
        ("a.csv", b"a,b\n1", "Line 2 of a.csv has 1 cell"),
        ("a.csv", b'a\n"1\n', "Line 2 of a.csv has a misplaced quote"),
        ("a.csv", b"a\n\xe9", "not UTF-8"),
        ("a.json", b"[{]", "not valid JSON"),
        ("a.json", b"[1]", "not an object"),
    ],
)
def test_common_file_variants_are_read_and_malformed_files_are_rejected(tmp_path, name, content, outcome):
    (tmp_path / name).write_bytes(content)
    if isinstance(outcome, str):
        with pytest.raises(LakeError, match=outcome):
            read_case_file(tmp_path, name)
    else:
        assert list(read_case_file(tmp_path, name).rows.values()) == outcome


def test_dated_folders_are_batches_of_changes_or_of_an_upsert(run):
    files = {
        f"{jan(1)}/events.csv": "k,v,at,op\n1,a,2026-01-01 10:00:00,I\n1,,2026-01-03,D",
        f"{jan(2)}/events.csv": "k,v,at,op\n1,b,2026-01-02 10:00:00,U",
        "expected.csv": "v,active_to\na,2026-01-02 09:59:59.999\nb,2026-01-02 23:59:59.999",
    }
    assert run("gold/changed", files)["status"] == "passed"
    files = {f"{jan(1)}/items.csv": "k,n\n1,1\n2,1", f"{jan(2)}/items.csv": "k,n\n2,2", "expected.csv": "k,n\n1,1\n2,2"}
    assert run("gold/latest", files)["status"] == "passed"
