import datetime as dt
import hashlib
import json

from publisher import zipped
from runtime.spec import Run

SCHEMA = {
    "Item Code": {"target_name": "code", "type": "string", "aliases": ["SKU"]},
    "Count": {"target_name": "count", "type": "integer"},
    "Note": {"target_name": "note", "type": "string", "optional": True},
}


def test_several_files_feed_several_tables_and_none_is_written_unless_all_pass(project):
    files = {
        "items-1.csv": "Item Code,Count,Note\n01,1,x",
        "items-2.csv": "COUNT;Colour;sku\n2;red;02",
        "shops.tsv": "Shop Name\tzipCode\nA\t01",
    }
    mapping = {"items-*.csv": "items", "shops.tsv": "all-shops"}
    project.add(
        "bronze/stock",
        {"s.zip": zipped(files)},
        source_url="s.zip",
        file_table_mapping=mapping,
        column_schema={"items": SCHEMA},
    )
    result = project.load("bronze/stock")
    assert result["warnings"] == ['items-2.csv has columns that column_schema leaves out: "Colour".']
    assert project.rows("bronze/stock/items", "code", "count", "note") == [("01", 1, "x"), ("02", 2, None)]
    assert project.rows("bronze/stock/all_shops", "shop_name", "zip_code", "meta_run_id") == [
        ("A", "01", result["run_id"])
    ]

    for change, message in [
        (
            {"shops.tsv": "Shop Name\tzipCode\nA\t01\nB\t02\textra"},
            "shops.tsv line 3 has 3 fields, but the header has 2",
        ),
        ({"shops.tsv": ""}, "shops.tsv is empty"),
        ({"items-2.csv": "Item Code,Number\n1,2"}, 'items-2.csv lacks the column "Count"'),
        ({"items-2.csv": "Item Code,SKU,Count\n1,2,3"}, '2 columns that could be "Item Code"'),
        ({"items-2.csv": "Item Code,Count\n1,many"}, 'items-2.csv line 2 does not fit its type: {"count":"many"}'),
    ]:
        project.write("bronze/stock", "s.zip", zipped(files | change))
        assert message in project.refusal("bronze/stock")
    assert [len(project.log(f"bronze/stock/{table}")) for table in ("items", "all_shops")] == [1, 1]
    assert list(project.warehouse.rglob("_staging")) == []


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


def test_unique_and_min_rows_are_checked_on_the_rows_that_are_kept(project):
    def expecting(on_violation, **rule):
        drop = {"name": "named", "condition": "v IS NOT NULL", "on_violation": "drop"}
        rules = [drop, *({"name": key, key: value, "on_violation": on_violation} for key, value in rule.items())]
        project.add("bronze/a", {"a.csv": "k,v\n1,x\n1,y\n,x\n,y\n2,x\n2,"}, source_url="a.csv", expectations=rules)

    expecting("fail", unique="K")
    assert project.refusal("bronze/a").splitlines()[:3] == [
        '2 of 6 rows of a broke "unique" (unique K), so nothing was written.',
        '  {"K":"1"} is in 2 rows',
        '  {"K":null} is in 2 rows',
    ]
    expecting("fail", unique=["k", "v"], min_rows=6)
    assert 'a has 5 rows, which broke "min_rows" (at least 6), so nothing' in project.refusal("bronze/a")
    expecting("fail", unique="code")
    assert 'names the column "code". Choose from: k, v' in project.refusal("bronze/a")
    assert not (project.warehouse / "bronze").exists()

    expecting("warn", unique="k", min_rows=5)
    result = project.load("bronze/a")
    assert [rule_result["violations"] for rule_result in result["tables"][0]["expectations"]] == [1, 2, 0]

    # A kept raw run is a source like any other.
    (raw,) = project.warehouse.glob(f"raw/a/run_id={result['run_id']}")
    project.write("bronze/a", "a.csv", "k,v")
    assert project.load("bronze/a", source=raw)["rows"] == 5
