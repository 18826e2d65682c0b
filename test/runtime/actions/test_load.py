"""Loads from bronze to gold, using the three configs that the docs show."""

import datetime as dt
import json
import re
from decimal import Decimal

import pytest

from history_model import OPEN, jan
from lake_project import CHECKOUT, LakeProject
from publisher import zipped

pytestmark = pytest.mark.usefixtures("interpreted")

PIPELINE = ("bronze/prices", "silver/clean-prices", "gold/item-prices")


def prices(*rows):
    return zipped({"prices.csv": "\n".join(["Item Code,Start Date,Price", *rows]), "readme.txt": "Not data."})


@pytest.fixture
def shop(spark, tmp_path):
    project = LakeProject(spark, tmp_path / "shop", tmp_path / "a wärehouse's [1] #2")
    for path, text in re.findall(
        r"```\w+\n(?://|--) datasets/(\S+)\n(.*?)```", (CHECKOUT / "docs/config.md").read_text(), re.S
    ):
        project.write(*path.rsplit("/", 1), text)
    return project


def test_a_download_becomes_a_queryable_history(shop, publisher):
    first = prices("007,20260101,1.50", "008,20260101,2", "009,20260101,0")
    bronze = shop.load("bronze/prices", date=jan(1), source=publisher.serve("/prices.zip", first))
    silver = shop.load("silver/clean-prices", date=jan(1))
    shop.load("gold/item-prices", date=jan(1))
    gold = shop.load(
        *PIPELINE, date=jan(5), source=publisher.serve("/prices.zip", prices("007,20260101,1.75", "010,,3"))
    )

    raw = shop.warehouse / f"raw/prices/run_id={bronze['run_id']}"
    assert {path.name for path in raw.iterdir()} == {"prices.zip", "_manifest.json"}
    assert (raw / "prices.zip").read_bytes() == first
    assert shop.table("bronze/prices").dtypes == [
        ("item_code", "string"),
        ("start_date", "date"),
        ("price", "decimal(10,2)"),
        ("_rescued_data", "string"),
        ("meta_run_id", "string"),
    ]
    assert silver["tables"][0]["expectations"] == [{"name": "has_price", "on_violation": "drop", "violations": 1}]
    assert [gold[count] for count in ("rows", "new", "changed", "expired", "unchanged")] == [2, 1, 1, 1, 0]
    assert json.loads((shop.warehouse / f"runs/gold/item-prices/{gold['run_id']}.json").read_text()) == gold
    assert [len(shop.log(table)) for table in PIPELINE] == [2, 2, 2]
    for table in PIPELINE[:2]:
        assert [
            action["protocol"]["minReaderVersion"]
            for commit in shop.log(table)
            for action in commit
            if "protocol" in action
        ] == [1]

    def query(sql):
        return [tuple(row.values()) for row in json.loads(shop.lake("query", sql, "--format", "json"))]

    assert query("SELECT item_code, price, active_from, active_to FROM pp_dw_gold.item_prices ORDER BY 1, 3") == [
        ("007", 1.5, jan(1), jan(4)),
        ("007", 1.75, jan(5), OPEN),
        ("008", 2, jan(1), jan(4)),
        ("010", 3, jan(5), OPEN),
    ]
    assert query(
        "SELECT reason, json_extract_scalar(record, '$.item_code') FROM pp_dw_silver.clean_prices_quarantine"
    ) == [("broke has_price", "009")]
    ((source_file,),) = query("SELECT DISTINCT source_file FROM pp_dw_gold.item_prices")
    assert (shop.warehouse / source_file).is_file()


def test_a_late_load_never_mixes_snapshots(project):
    project.add("bronze/a", {"a.csv": "k,v\n1,first"}, source_url="a.csv")
    project.add("bronze/b", {"b.csv": "k,w\n1,monthly"}, source_url="b.csv")
    join = {"transform.sql": "SELECT k, v, w FROM a JOIN b USING (k)"}
    project.add("gold/both", join, source_datasets=["a", "b"], temporal_config={"business_key": "k"})
    project.add("gold/copy", source_datasets=["both"], temporal_config={"business_key": "k"})
    project.add("gold/total", {"transform.sql": "SELECT max(v) AS v FROM both"}, source_datasets=["both"])

    project.load("bronze/a", date=jan(2))
    skipped = project.run("gold/both", date=jan(2))
    assert (skipped["status"], skipped["reason"]) == (
        "skipped",
        "bronze/b was never loaded. Load it with: lake run bronze/b",
    )
    project.load("bronze/b", "gold/both", date=jan(2))
    project.write("bronze/a", "a.csv", "k,v\n1,latest")
    latest = project.load("bronze/a", date=jan(9))
    project.load("gold/both", "gold/total", date=jan(9))

    project.write("bronze/a", "a.csv", "k,v\n1,late")
    project.load("bronze/a", "gold/both", "gold/copy", date=jan(5))
    assert project.rows("gold/copy", "v", "w") == [("late", "monthly")]
    assert project.run("gold/total", date=jan(5))["status"] == "skipped"
    assert project.rows("gold/total", "v") == [("latest",)]

    raw = project.warehouse / f"raw/a/run_id={latest['run_id']}"
    assert project.refusal("gold/both", date=jan(10)) == (
        f"bronze/a holds its snapshot of {jan(5)}, but the snapshot in effect on {jan(10)} is from {jan(9)}.\n"
        f"  Reload that first: lake run bronze/a --date {jan(9)} --source bronze/a={raw}/a.csv"
    )
    assert f"bronze/a has no snapshot for {jan(1)}" in project.refusal("gold/both", date=jan(1))
    project.load("bronze/a", date=jan(9), source=raw)
    assert project.load("gold/both", date=jan(10))["unchanged"] == 1


def test_the_tables_of_an_interrupted_load_are_not_read_together(project):
    files = {"in/a.csv": "k\n1", "in/b.csv": "k\n1"}
    project.add("bronze/pair", files, source_url="in", file_table_mapping={"a.csv": "a", "b.csv": "b"})
    project.add("silver/joined", {"transform.sql": "SELECT * FROM a JOIN b USING (k)"}, source_datasets=["pair"])
    project.load("bronze/pair")

    def stop_at_the_second_table(text):
        if text == "writing b":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        project.run("bronze/pair", progress=stop_at_the_second_table)
    assert "come from different runs" in project.refusal("silver/joined")


def test_sample_rows_and_real_rows_are_not_mixed(project):
    project.add("bronze/a", {"a.csv": "k\n1"}, source_url="a.csv")
    project.load("bronze/a", sample=True)
    assert "made-up sample rows" in project.load("bronze/a")["warnings"][0]
    assert "holds real data" in project.refusal("bronze/a", sample=True)


def test_the_config_from_lake_add_loads_and_a_reformatted_file_adds_no_versions(project, publisher):
    english = 'Id,Status,Price,Since,Name\n1,new,"1,234.50",25/02/2026,Café\n2,old,3,01/03/2026,007\n'
    german = "Preise;;;;\r\nNAME;id;status;price;since\r\nCafé;1;new;1.234,5;25.02.2026\r\n007;2;old;3;01.03.2026\r\n"
    url = publisher.serve("/a.zip", zipped({"README": "Hello", "prices-2026-01.csv": english}))
    project.folder.mkdir()
    project.lake("add", url, "--name", "prices", "--key", "Id")
    project.load("bronze/prices", "gold/prices")
    assert project.rows("gold/prices", "id", "source_status", "price", "since", "name") == [
        (1, "new", Decimal("1234.50"), dt.date(2026, 2, 25), "Café"),
        (2, "old", 3, dt.date(2026, 3, 1), "007"),
    ]
    publisher.serve("/a.zip", zipped({"prices-2026-02.csv": english.replace("\n2,", "\nB2,") + "3,,,,\n" * 200}))
    assert 'broke "key_fits_its_type"' in project.refusal("bronze/prices")

    # Without the two keys that fix the notation, the notation is detected for each file.
    config = project.folder / "datasets/bronze/prices/config.json"
    project.write("bronze/prices", config.name, re.sub(r',\s+"(delimiter|decimal_mark)": "."', "", config.read_text()))
    publisher.serve("/a.zip", zipped({"prices-2026-02.csv": german.encode("cp1252")}))
    assert project.load("bronze/prices", "gold/prices", date=jan(2))["unchanged"] == 2
