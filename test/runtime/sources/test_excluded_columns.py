"""Tests that the values of `exclude_columns` get no further than raw, from files and from streams."""

import json

import pyarrow.parquet as pq
import pytest

from history_model import jan

pytestmark = pytest.mark.usefixtures("interpreted")

BRONZE = "bronze/staff"
TYPES = {"ID": {"target_name": "id", "type": "integer"}, "PIN Code": {"target_name": "pin", "type": "integer"}}
DROP = [{"name": "positive", "condition": "id > 0", "on_violation": "drop"}]


def stored_text(project):
    """Returns everything that the warehouse holds outside of raw and the folder of a backfill's temporary files."""
    files = (file for file in project.warehouse.rglob("*") if file.is_file())
    files = (file for file in files if file.relative_to(project.warehouse).parts[0] not in ("raw", "series"))
    return "".join(
        str(pq.ParquetFile(file).read().to_pylist()) if file.suffix == ".parquet" else file.read_text(errors="ignore")
        for file in files
    )


@pytest.mark.parametrize("command", ["run", "backfill"])
def test_no_table_rescued_cell_or_quarantined_record_has_a_value_from_a_file(project, command):
    config = {"column_schema": {"staff": TYPES}, "expectations": DROP, "max_unreadable_percent": 100}
    project.add(BRONZE, source_url="staff.csv", exclude_columns=["PIN Code"], **config)
    file = project.write(
        BRONZE, "staff.csv", "ID,PIN Code\n1,777001\n2,x777002\nthree,x777003\n0,777004\n5,777005,extra\n"
    )
    if command == "run":
        project.load(BRONZE)
    else:
        assert project.backfill(BRONZE, {jan(1): file})[BRONZE]["status"] == "succeeded"
    assert project.table(BRONZE).columns == ["id", "_rescued_data", "meta_run_id"]
    assert project.rows(BRONZE, "id", "_rescued_data") == [(1, None), (2, None)]
    records = project.table("quarantine/bronze/staff/staff_quarantine").sort("line").select("record").collect()
    assert ["three" in records[0].record, json.loads(records[1].record)["id"]] == [True, 0]
    assert records[2].record.startswith("Withheld")
    assert "77700" not in stored_text(project)


def test_a_misspelt_name_fails_a_snapshot_and_only_one_table_needs_a_plain_name(project):
    mapping = {"a.csv": "a", "b.csv": "b"}
    project.write(BRONZE, "files/a.csv", "id,passwordHash,file_name\n1,x,y\n")
    project.write(BRONZE, "files/b.csv", "id,origin\n1,x\n")
    for names, message in ((["password"], '"password", which is not'), (["b.password_hash"], '"password_hash", which')):
        project.add(BRONZE, source_url="files", file_table_mapping=mapping, exclude_columns=names)
        assert f"exclude_columns names {message}" in project.refusal(BRONZE)
        files = {jan(1): str(project.folder / "datasets" / BRONZE / "files")}
        assert f"exclude_columns names {message}" in project.backfill(BRONZE, files)[BRONZE]["reason"]
    project.add(BRONZE, source_url="files", file_table_mapping=mapping, exclude_columns=["passwordHash", "b.origin"])
    project.load(BRONZE)
    assert [project.table(f"{BRONZE}/{name}").columns[:-2] for name in "ab"] == [["id", "file_name"], ["id"]]


def test_a_header_excludes_only_its_own_column_and_no_warning_shows_its_values(project):
    columns = {"Price": {"target_name": "price"}, "Price %": {"target_name": "share"}}
    columns["Born"] = {"target_name": "born", "type": "date"}
    project.add(BRONZE, source_url="a.csv", column_schema={"staff": columns}, exclude_columns=["Price %", "Born"])
    project.write(BRONZE, "a.csv", "Price,Price %,Born\n1,2,13/04/1980\n1,2,03/04/1980\n")
    project.load(BRONZE)
    assert project.table(BRONZE).columns[:-2] == ["price"]
    assert "04/1980" not in stored_text(project)


def test_an_export_of_a_database_loses_the_column_and_a_misspelt_name_fails_it(project):
    database = {"url": "jdbc:postgresql://127.0.0.1:9/a", "table": "staff", "columns": {"id": "int", "Pin": "int"}}
    export = project.write(BRONZE, "export.csv", "id,Pin\n1,x777001\n")
    project.add(BRONZE, database=database, exclude_columns=["pn"])
    assert 'exclude_columns names "pn"' in project.refusal(BRONZE, source=export)
    project.add(BRONZE, database=database, exclude_columns=["pin"])
    assert project.load(BRONZE, source=export)["warnings"] == []
    assert project.load(BRONZE, source=project.write(BRONZE, "less.csv", "id\n1\n"))["warnings"] == []
    assert project.rows(BRONZE, "id", "_rescued_data") == [(1, None)] and "77700" not in stored_text(project)


def test_a_plain_entry_of_a_many_table_export_must_be_in_the_file_or_in_the_listed_columns(project):
    database = {"url": "jdbc:postgresql://127.0.0.1:9/a", "tables": {"a": "a", "b": "b"}}
    database["columns"] = {"a": {"id": "int"}, "b": {"id": "int", "PinCode": "int"}}
    export = project.write(BRONZE, "a.csv", "id\n1\n")
    project.add(BRONZE, database=database, exclude_columns=["pin_cod"])
    assert 'exclude_columns names "pin_cod"' in project.refusal(f"{BRONZE}.a", source=export)
    project.add(BRONZE, database=database, exclude_columns=["pin_code"])
    assert project.load(f"{BRONZE}.a", source=export)["rows"] == 1


def test_a_history_shows_no_earlier_value_of_a_column_that_is_excluded_later(project):
    project.write(BRONZE, "a.csv", "id,PinCode\n1,777001\n")
    project.add(BRONZE, source_url="a.csv")
    project.add("gold/staff", source_datasets=[BRONZE], temporal_config={"business_key": "id"})
    project.load(BRONZE, "gold/staff")
    project.add(BRONZE, source_url="a.csv", exclude_columns=["PinCode"])
    changed = project.load(BRONZE, "gold/staff", date=jan(2), dry_run=True)
    rebuilt = project.backfill("gold/staff")
    assert changed["tables"][0]["examples"] and rebuilt["gold/staff"]["status"] == "succeeded"
    assert "777001" not in json.dumps([changed, rebuilt])
    assert "pin_code" not in project.table("gold/staff").columns


@pytest.mark.slow
@pytest.mark.parametrize("is_feed", [False, True])
def test_no_table_has_a_value_from_a_topic(project, topic, is_feed):
    settings = {"change_format": "debezium"} if is_feed else {}
    project.add(BRONZE, kafka=topic.config, exclude_columns=["pin"], strict_schema=True, **settings)

    def send(key, pin, message_key):
        row = {"id": key, "pin": pin}
        topic.send(
            {"op": "c", "after": row, "source": {"ts_ms": key * 1000, "lsn": key}} if is_feed else row, key=message_key
        )

    send(1, 777001, "777001")
    project.load(BRONZE)
    send(2, {"nested": "777002"}, '{"pin": 777002}')
    send(4, 777004, "harmless")
    topic.send(b'{"id": 3, "pin": 777003', key="777003")
    result = project.load(BRONZE)
    assert (result["tables"][0]["quarantined"], [text for text in result["warnings"] if "pin" in text]) == (1, [])
    assert project.rows(BRONZE, "id", "_rescued_data", "_kafka_key") == [
        (1, None, None),
        (2, None, None),
        (4, None, "harmless"),
    ]
    assert "pin" not in project.table(BRONZE).columns
    quarantined = project.table("quarantine/bronze/staff/staff_quarantine").collect()
    assert "77700" not in stored_text(project) + str(quarantined)
