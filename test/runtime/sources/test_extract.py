import datetime as dt
import hashlib
import json
from types import SimpleNamespace

import pytest

from publisher import zipped
from runtime.spec import Run

SCHEMA = {
    "Item Code": {"target_name": "code", "type": "string", "aliases": ["SKU"]},
    "Count": {"target_name": "count", "type": "integer"},
    "Note": {"target_name": "note", "type": "string", "optional": True},
}


STOCK_FILES = {
    "items-1.csv": "Item Code,Count,Note\n01,1,x",
    "items-2.csv": "COUNT;Colour;sku\n2;red;02",
    "shops.tsv": "Shop Name\tzipCode\nA\t01",
}
BAD_STOCK_FILES = {
    "extra field": {"shops.tsv": "Shop Name\tzipCode\nA\t01\nB\t02\textra"},
    "empty file": {"shops.tsv": ""},
    "missing column": {"items-2.csv": "Item Code,Number\n1,2"},
    "ambiguous column": {"items-2.csv": "Item Code,SKU,Count\n1,2,3"},
    "wrong type": {"items-2.csv": "Item Code,Count\n1,many"},
}


@pytest.fixture(scope="class")
def stock(class_project):
    """Loads an archive of three files into two tables, and then tries the archive with each bad file."""
    project, seen = class_project, SimpleNamespace(errors={})
    project.add(
        "bronze/stock",
        {"s.zip": zipped(STOCK_FILES)},
        source_url="s.zip",
        file_table_mapping={"items-*.csv": "items", "shops.tsv": "all-shops"},
        column_schema={"items": SCHEMA},
    )
    seen.result = project.load("bronze/stock")
    seen.items = project.rows("bronze/stock/items", "code", "count", "note")
    seen.shops = project.rows("bronze/stock/all_shops", "shop_name", "zip_code", "meta_run_id")

    for problem, bad_file in BAD_STOCK_FILES.items():
        project.write("bronze/stock", "s.zip", zipped(STOCK_FILES | bad_file))
        seen.errors[problem] = project.refusal("bronze/stock")
    seen.commit_counts = [len(project.log(f"bronze/stock/{table}")) for table in ("items", "all_shops")]
    seen.staging_folders = list(project.warehouse.rglob("_staging"))
    return seen


class TestSeveralFilesForSeveralTables:
    def test_files_with_different_headers_feed_one_table_through_column_schema(self, stock):
        assert stock.items == [("01", 1, "x"), ("02", 2, None)]

    def test_a_column_that_column_schema_leaves_out_gives_a_warning(self, stock):
        assert stock.result["warnings"] == ['items-2.csv has columns that column_schema leaves out: "Colour".']

    def test_a_table_without_column_schema_takes_its_columns_from_the_header(self, stock):
        assert stock.shops == [("A", "01", stock.result["run_id"])]

    @pytest.mark.parametrize(
        ("problem", "message"),
        [
            ("extra field", "shops.tsv line 3 has 3 fields, but the header has 2"),
            ("empty file", "shops.tsv is empty"),
            ("missing column", 'items-2.csv lacks the column "Count"'),
            ("ambiguous column", '2 columns that could be "Item Code"'),
            ("wrong type", 'items-2.csv line 2 does not fit its type: {"count":"many"}'),
        ],
    )
    def test_the_error_says_what_is_wrong_with_a_file(self, stock, problem, message):
        assert message in stock.errors[problem]

    def test_no_table_is_written_unless_all_files_pass(self, stock):
        assert stock.commit_counts == [1, 1]

    def test_no_staging_folder_is_left(self, stock):
        assert stock.staging_folders == []


def test_a_retried_run_keeps_its_raw_files_until_it_has_new_ones(project, publisher):
    def attempt(name, reply):
        run = Run(str(project.warehouse), "same", dt.date(2026, 1, 1), publisher.serve(f"/{name}", reply))
        assert project.run_job(project.spec("bronze/a"), run)["status"] == "failed"
        return {file.name: file.read_bytes() for file in project.warehouse.glob("raw/a/run_id=same/*")}

    project.add("bronze/a", source_url="a.csv")
    cut_off = (200, {"Content-Length": 99}, b"a,b\n")
    assert attempt("cut.csv", cut_off) == {}
    first = attempt("first.csv", b"<html>1")
    assert attempt("cut.csv", cut_off) == first
    second = attempt("second.csv", b"<html>2")
    (noted,) = json.loads(second.pop("_manifest.json"))
    assert (first["first.csv"], second) == (b"<html>1", {"second.csv": b"<html>2"})
    assert (noted["name"], noted["bytes"], noted["sha256"]) == ("second.csv", 7, hashlib.sha256(b"<html>2").hexdigest())


def test_every_row_read_is_loaded_or_quarantined(project):
    good = "".join(f"{n},{n}\n" for n in range(300))
    content = f"Item Code,Count\n{good}odd,1.5\nragged,1,2\nnegative,-1\n"
    keep = [{"name": "counted", "condition": "count >= 0 OR count IS NULL", "on_violation": "drop"}]
    project.add(
        "bronze/items", {"i.csv": content}, source_url="i.csv", column_schema={"items": SCHEMA}, expectations=keep
    )
    result = project.load("bronze/items")
    assert [result["tables"][0][key] for key in ("read", "rows", "quarantined", "rescued")] == [303, 301, 2, 1]
    odd = project.table("bronze/items").filter("code = 'odd'").first()
    assert (odd["count"], json.loads(odd._rescued_data)) == (None, {"count": "1.5"})
    assert project.rows("quarantine/bronze/items/items_quarantine", "line", "reason", "source_file")[0] == (
        *(303, "has 3 fields, but the header has 2", "i.csv"),
    )
    assert project.rows("quarantine/bronze/items/items_quarantine", "line", "record")[0] == (303, "ragged,1,2")

    # A history would treat the ragged row as a removal.
    project.add("gold/history", source_datasets=["items"], temporal_config={"business_key": "code"})
    assert "1 of 303 rows of items cannot be read" in project.refusal("bronze/items")


@pytest.fixture(scope="class")
def checks(class_project):
    """Runs one file, of whose six rows one is dropped, under several unique and min_rows expectations."""
    project, seen = class_project, SimpleNamespace()

    def expecting(on_violation, **rule):
        drop = {"name": "named", "condition": "v IS NOT NULL", "on_violation": "drop"}
        rules = [drop, *({"name": key, key: value, "on_violation": on_violation} for key, value in rule.items())]
        project.add("bronze/a", {"a.csv": "k,v\n1,x\n1,y\n,x\n,y\n2,x\n2,"}, source_url="a.csv", expectations=rules)

    expecting("fail", unique="K")
    seen.unique_error = project.refusal("bronze/a")
    expecting("fail", unique=["k", "v"], min_rows=6)
    seen.min_rows_error = project.refusal("bronze/a")
    expecting("fail", unique="code")
    seen.unknown_column_error = project.refusal("bronze/a")
    seen.bronze_exists_after_errors = (project.warehouse / "bronze").exists()

    expecting("warn", unique="k", min_rows=5)
    seen.warned_load = project.load("bronze/a")

    (raw,) = project.warehouse.glob(f"raw/a/run_id={seen.warned_load['run_id']}")
    project.write("bronze/a", "a.csv", "k,v")
    seen.load_from_raw = project.load("bronze/a", source=raw)
    return seen


class TestUniqueAndMinRows:
    def test_unique_lists_the_duplicates_among_the_rows_that_are_kept(self, checks):
        assert checks.unique_error.splitlines()[:3] == [
            '2 of 6 rows of a broke "unique" (unique K), so nothing was written.',
            '  {"K":"1"} is in 2 rows',
            '  {"K":null} is in 2 rows',
        ]

    def test_min_rows_counts_the_rows_that_are_kept(self, checks):
        assert 'a has 5 rows, which broke "min_rows" (at least 6), so nothing' in checks.min_rows_error

    def test_unique_refuses_an_unknown_column(self, checks):
        assert 'names the column "code". Choose from: k, v' in checks.unknown_column_error

    def test_a_failed_expectation_writes_nothing(self, checks):
        assert not checks.bronze_exists_after_errors

    def test_a_load_that_only_warns_counts_the_violations_of_each_rule(self, checks):
        assert [rule["violations"] for rule in checks.warned_load["tables"][0]["expectations"]] == [1, 2, 0]

    def test_the_raw_files_of_a_run_can_be_loaded_like_any_other_source(self, checks):
        assert checks.load_from_raw["rows"] == 5
