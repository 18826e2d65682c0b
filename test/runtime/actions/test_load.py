"""Loads from bronze to gold, using the three configs that the docs show."""

import datetime as dt
import json
import re
from decimal import Decimal
from types import SimpleNamespace

import pytest

from history_model import OPEN, jan
from lake_project import CHECKOUT, LakeProject
from publisher import zipped

pytestmark = pytest.mark.usefixtures("interpreted")

PIPELINE = ("bronze/prices", "silver/clean-prices", "gold/item-prices")


def prices(*rows):
    return zipped({"prices.csv": "\n".join(["Item Code,Start Date,Price", *rows]), "readme.txt": "Not data."})


@pytest.fixture(scope="class")
def shop(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("documented")
    project = LakeProject(spark, folder / "shop", folder / "a wärehouse's [1] #2")
    for path, text in re.findall(
        r"```\w+\n(?://|--) datasets/(\S+)\n(.*?)```", (CHECKOUT / "docs/config.md").read_text(), re.S
    ):
        project.write(*path.rsplit("/", 1), text)
    return project


@pytest.fixture(scope="class")
def loads(shop, class_publisher, class_interpreted):
    first_download = prices("007,20260101,1.50", "008,20260101,2", "009,20260101,0")
    first_bronze = shop.load("bronze/prices", date=jan(1), source=class_publisher.serve("/prices.zip", first_download))
    first_silver = shop.load("silver/clean-prices", date=jan(1))
    shop.load("gold/item-prices", date=jan(1))
    url = class_publisher.serve("/prices.zip", prices("007,20260101,1.75", "010,,3"))
    second_gold = shop.load(*PIPELINE, date=jan(5), source=url)
    return SimpleNamespace(
        first_download=first_download, first_bronze=first_bronze, first_silver=first_silver, second_gold=second_gold
    )


@pytest.mark.usefixtures("loads")
class TestTwoDownloads:
    def test_raw_keeps_the_download_unchanged(self, shop, loads):
        raw = shop.warehouse / f"raw/prices/run_id={loads.first_bronze['run_id']}"
        assert {path.name for path in raw.iterdir()} == {"prices.zip", "_manifest.json"}
        assert (raw / "prices.zip").read_bytes() == loads.first_download

    def test_bronze_has_the_configured_names_and_types(self, shop):
        assert shop.table("bronze/prices").dtypes == [
            ("item_code", "string"),
            ("start_date", "date"),
            ("price", "decimal(10,2)"),
            ("_rescued_data", "string"),
            ("meta_run_id", "string"),
        ]

    def test_silver_counts_the_violations_of_an_expectation(self, loads):
        expectations = loads.first_silver["tables"][0]["expectations"]
        assert expectations == [{"name": "has_price", "on_violation": "drop", "violations": 1}]

    def test_a_dropped_row_is_in_the_quarantine_table(self, shop):
        sql = "SELECT reason, json_extract_scalar(record, '$.item_code') FROM pp_dw_silver.clean_prices_quarantine"
        assert shop.query(sql) == [("broke has_price", "009")]

    def test_gold_counts_each_kind_of_change(self, loads):
        counts = [loads.second_gold[count] for count in ("rows", "new", "changed", "expired", "unchanged")]
        assert counts == [2, 1, 1, 1, 0]

    def test_a_run_stores_its_result_in_the_warehouse(self, shop, loads):
        file = shop.warehouse / f"runs/gold/item-prices/{loads.second_gold['run_id']}.json"
        assert json.loads(file.read_text()) == loads.second_gold

    def test_each_load_makes_one_commit_in_each_table(self, shop):
        assert [len(shop.log(table)) for table in PIPELINE] == [2, 2, 2]

    @pytest.mark.parametrize("table", PIPELINE[:2])
    def test_a_plain_table_needs_only_the_first_reader_version(self, shop, table):
        protocols = [action["protocol"] for commit in shop.log(table) for action in commit if "protocol" in action]
        assert [protocol["minReaderVersion"] for protocol in protocols] == [1]

    def test_the_history_can_be_queried(self, shop):
        sql = "SELECT item_code, price, active_from, active_to FROM pp_dw_gold.item_prices ORDER BY 1, 3"
        assert shop.query(sql) == [
            ("007", 1.5, jan(1), jan(4)),
            ("007", 1.75, jan(5), OPEN),
            ("008", 2, jan(1), jan(4)),
            ("010", 3, jan(5), OPEN),
        ]

    def test_source_file_names_a_file_in_the_warehouse(self, shop):
        ((source_file,),) = shop.query("SELECT DISTINCT source_file FROM pp_dw_gold.item_prices")
        assert (shop.warehouse / source_file).is_file()


def test_the_tables_of_an_interrupted_load_are_not_read_together(project):
    files = {"in/a.csv": "k\n1", "in/b.csv": "k\n1"}
    project.add("bronze/pair", files, source_url="in", file_table_mapping={"a.csv": "a", "b.csv": "b"})
    project.add("silver/joined", {"transform.sql": "SELECT * FROM a JOIN b USING (k)"}, source_datasets=["pair"])
    project.load("bronze/pair")

    def stop_at_the_second_table(text):
        if text == "writing b":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        project.run("bronze/pair", progress=stop_at_the_second_table, no_reuse=True)
    assert "come from different runs" in project.refusal("silver/joined")


def test_sample_rows_and_real_rows_are_not_mixed(project):
    project.add("bronze/a", {"a.csv": "k\n1"}, source_url="a.csv")
    project.load("bronze/a", sample=True)
    assert "made-up sample rows" in project.load("bronze/a")["warnings"][0]
    assert "holds real data" in project.refusal("bronze/a", sample=True)


@pytest.fixture(scope="class")
def added(class_project, class_publisher, class_interpreted):
    project, publisher, added = class_project, class_publisher, SimpleNamespace()
    english = 'Id,Status,Price,Since,Name\n1,new,"1,234.50",25/02/2026,Café\n2,old,3,01/03/2026,007\n'
    german = "Preise;;;;\r\nNAME;id;status;price;since\r\nCafé;1;new;1.234,5;25.02.2026\r\n007;2;old;3;01.03.2026\r\n"
    url = publisher.serve("/a.zip", zipped({"README": "Hello", "prices-2026-01.csv": english}))
    project.folder.mkdir()
    project.lake("add", url, "--name", "prices", "--key", "Id")
    project.load("bronze/prices", "gold/prices")
    added.rows = project.rows("gold/prices", "id", "source_status", "price", "since", "name")

    publisher.serve("/a.zip", zipped({"prices-2026-02.csv": english.replace("\n2,", "\nB2,") + "3,,,,\n" * 200}))
    added.bad_key_refusal = project.refusal("bronze/prices")

    # Without the two keys that fix the notation, the notation is detected for each file.
    config = project.folder / "datasets/bronze/prices/config.json"
    project.write("bronze/prices", config.name, re.sub(r',\s+"(delimiter|decimal_mark)": "."', "", config.read_text()))
    publisher.serve("/a.zip", zipped({"prices-2026-02.csv": german.encode("cp1252")}))
    added.reformatted_load = project.load("bronze/prices", "gold/prices", date=jan(2))
    return added


class TestTheConfigFromLakeAdd:
    def test_the_file_loads_with_typed_values(self, added):
        assert added.rows == [
            (1, "new", Decimal("1234.50"), dt.date(2026, 2, 25), "Café"),
            (2, "old", 3, dt.date(2026, 3, 1), "007"),
        ]

    def test_a_key_that_does_not_fit_its_type_is_refused(self, added):
        assert 'broke "key_fits_its_type"' in added.bad_key_refusal

    def test_a_reformatted_file_adds_no_versions(self, added):
        assert added.reformatted_load["unchanged"] == 2
