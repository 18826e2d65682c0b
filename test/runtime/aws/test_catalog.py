"""Tests how a job updates the Glue catalog, including when a table has moved or has changed to a crawler."""

import datetime as dt

import boto3
import pytest
from botocore.stub import Stubber

from medallion_lake.errors import LakeError
from runtime.aws.catalog import sync_catalog
from runtime.spec import Run

pytestmark = pytest.mark.slow

COLUMNS = [{"Name": "id", "Type": "bigint"}]


@pytest.fixture(scope="module")
def warehouse(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("warehouse")
    spark.range(1).write.format("delta").save(str(folder / "bronze/new/items"))
    return folder


@pytest.fixture
def glue(aws):
    client = boto3.client("glue")
    client.create_database(DatabaseInput={"Name": "moved"})
    yield client
    client.delete_database(Name="moved")


@pytest.fixture
def sync(spark, warehouse):
    def sync(crawler="its-crawler"):
        table = {"name": "items", "path": "bronze/new/items", "crawler": crawler, "quarantine": None}
        spec = {"id": "bronze/new", "database": "moved", "tables": [table], "description": None}
        return sync_catalog(spark, spec, Run(str(warehouse), "run", dt.date(2026, 1, 1), None))

    return sync


def storage_at(location):
    serde = {"Parameters": {"path": location, "serialization.format": "1"}}
    locations = {"Location": location, "AdditionalLocations": [location]}
    return {"Columns": COLUMNS, "NumberOfBuckets": 0, "SerdeInfo": serde, **locations}


def register(glue, location):
    glue.create_table(DatabaseName="moved", TableInput={"Name": "items", "StorageDescriptor": storage_at(location)})


def stored(glue):
    return glue.get_table(DatabaseName="moved", Name="items")["Table"]["StorageDescriptor"]


@pytest.mark.parametrize(
    "old",
    ["{}/bronze/old/items/", "{}/bronze/items/", "{}/bronze/new/", "s3://earlier-bucket/bronze/new/items/"],
    ids=["renamed", "was a separate dataset", "was the only table", "another bucket"],
)
def test_an_entry_follows_its_table_and_is_crawled_once(glue, sync, warehouse, old):
    register(glue, old.format(warehouse))
    assert (sync(), sync()) == (["its-crawler"], [])
    assert stored(glue) == storage_at(f"{warehouse}/bronze/new/items/")


def test_a_table_whose_stack_no_longer_declares_it_is_crawled(glue, sync, warehouse):
    register(glue, f"{warehouse}/bronze/new/items")
    assert sync(crawler=None) == []
    glue.delete_table(DatabaseName="moved", Name="items")
    assert sync() == ["its-crawler"]


def test_an_unrelated_table_with_the_same_name_is_left_alone(glue, sync):
    register(glue, "s3://theirs/items/")
    with pytest.raises(LakeError, match=r"moved\.items is taken by s3://theirs/items"):
        sync()
    assert stored(glue) == storage_at("s3://theirs/items/")


def test_a_denial_by_lake_formation_names_the_config_key_that_fixes_it(sync, monkeypatch):
    client = boto3.client("glue")
    monkeypatch.setattr(boto3, "client", lambda _: client)
    with Stubber(client) as replies, pytest.raises(LakeError, match="Set lake_formation for this environment"):
        replies.add_client_error("get_table", "AccessDeniedException", "Insufficient Lake Formation permission(s)")
        sync()


def test_descriptions_are_shortened_for_the_catalog_and_manual_comments_stay(glue, project):
    def described(**config):
        project.add("bronze/items", {"a.csv": "a,b\n1,2"}, source_url="a.csv", **config)
        project.load("bronze/items")
        run = Run(str(project.warehouse), "run", dt.date(2026, 1, 1))
        assert sync_catalog(project.spark, project.spec("bronze/items") | {"database": "moved"}, run) == []
        entry = glue.get_table(DatabaseName="moved", Name="items")["Table"]
        return [
            entry.get("Description"),
            *(column.get("Comment") for column in entry["StorageDescriptor"]["Columns"][:2]),
        ]

    columns = [{"Name": name, "Type": "string"} for name in ("a", "b", "_rescued_data", "meta_run_id")]
    columns[1]["Comment"] = "Theirs."
    for name in ("items", "items_quarantine"):
        glue.create_table(DatabaseName="moved", TableInput={"Name": name, "StorageDescriptor": {"Columns": columns}})
    long = {"description": "Items.", "column_descriptions": {"a": "Two\nlines " + "é" * 200}}
    assert described(**long) == ["Items.", f"Two lines {'é' * 121}...", "Theirs."]
    assert described() == [None, None, "Theirs."]
