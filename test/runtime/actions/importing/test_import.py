"""Imports handwritten exports, including invalid ones. import.slow.test.ts imports tables that the tools wrote."""

import json
from decimal import Decimal

import pytest

from history_model import OPEN, jan

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

BRONZE, GOLD = "bronze/prices", "gold/prices"
COLUMNS = {"code": {"target_name": "code"}, "price": {"target_name": "price", "type": "decimal", "precision": "10,2"}}
HEADER = "CODE,PRICE,SEEN_BY,DBT_VALID_FROM,DBT_VALID_TO"


def prepare(project, *lines, header=HEADER, **history):
    project.add(BRONZE, source_url="a.csv", column_schema={"prices": COLUMNS})
    project.add(GOLD, source_datasets=[BRONZE], temporal_config={"business_key": "code", **history})
    return project.write(BRONZE, "export.csv", "\n".join([header, *lines]))


def versions(project):
    return [tuple(map(str, row)) for row in project.rows(GOLD, "code", "price", "active_from", "active_to")]


def load(project, day, *lines):
    return project.load(
        BRONZE, GOLD, date=jan(day), source=project.write(BRONZE, "a.csv", "\n".join(["code,price", *lines]))
    )


def test_a_folder_of_athena_results_is_imported(project):
    prepare(project)
    rows = ['"code","price","dbt_valid_from","dbt_valid_to"', '"007","1.50","2026-01-01 06:00:00.000 UTC",']
    project.write(BRONZE, "results/a.csv.metadata", b"\n\x1b20260105_093000\x00\xff")
    result = project.import_from("dbt", GOLD, project.write(BRONZE, "results/a.csv", "\n".join(rows)).parent)
    assert (result["status"], versions(project)) == ("succeeded", [("007", "1.50", jan(1), OPEN)])


def test_an_imported_history_works_with_every_other_command(project):
    export = prepare(
        project,
        "007,1.5,x,2026-01-01 06:00:00.123456,2026-01-05 06:00:00",
        "007,9,x,2026-01-05 06:00:00,2026-01-05 18:00:00",
        "007,1.500E+0,x,2026-01-05 18:00:00,2026-01-08T23:30:00-02:00",
        "007,2,x,2026-01-09 01:30:00,2099-12-31",
        "008,NULL,x,2026-01-01 06:00:00,2026-01-05 06:00:00",
    )
    assert project.import_from("dbt", GOLD, export, dry_run=True)["rows"] == 3
    assert not (project.warehouse / GOLD).exists()
    result = project.import_from("dbt", GOLD, export)
    counts = {"read": 5, "versions": 3, "deletes": 0, "dropped": 0, "folded": 1, "joined": 1, "repaired": []}
    assert result["imported"] == counts
    assert result["warnings"] == ['The import leaves out "seen_by", which the dataset\'s own loads do not have.']
    imported = [("007", "1.50", jan(1), jan(8)), ("007", "2.00", jan(9), OPEN), ("008", "None", jan(1), jan(4))]
    assert versions(project) == imported
    assert json.loads(project.lake("diff", "prices", "--json"))["changed"][0]["columns"]["price"]["new"] == "2.00"
    assert "(import)" in project.lake("history", "prices")
    project.lake("report")

    assert load(project, 12, "007,2")["tables"][0]["data_changed"] is False
    assert "The dataset has a history already" in project.import_from("dbt", GOLD, export)["reason"]
    # A late snapshot is in effect only until the table's next known date.
    late = project.backfill(BRONZE, {jan(3): project.write(BRONZE, "late.csv", "code,price\n007,3\n008,")})
    assert [item["date"] for item in late[GOLD]["dates"]] == [jan(3)]
    split = [
        ("007", "1.50", jan(1), jan(2)),
        ("007", "1.50", jan(5), jan(8)),
        imported[1],
        ("007", "3.00", jan(3), jan(4)),
    ]
    assert versions(project) == [*split, imported[2]]
    assert project.backfill(GOLD).endswith(f"rebuild the rest: lake rebuild {GOLD} --from {jan(12)}")
    assert project.backfill(GOLD, first=jan(12))[GOLD]["rebuilt"] == {"kept": 5, "removed": 0, "added": 0}
    project.load(GOLD, action="check")
    project.load(GOLD, action="restore", to={"loads": 3})
    assert versions(project) == imported


def test_invalid_versions_are_listed_by_key_or_repaired(project):
    export = prepare(
        project,
        *("open,1,2026-01-01,", "open,2,2026-01-05,"),
        *("overlap,1,2026-01-01,2026-01-09", "overlap,2,2026-01-05,2026-01-07"),
        *("backwards,1,2026-01-05,2026-01-01", "undated,1,,", "sound,1,2026-01-01,"),
        header="code,price,since,until",
    )
    assert "--column valid_from=<its name>" in project.import_from("sqlmesh", GOLD, export)["reason"]
    names = {"valid_from": "since", "valid_to": "Until"}
    assert project.import_from("sqlmesh", GOLD, export, columns=names)["reason"].split("\n  ")[1:5] == [
        "1 key with a version that ends before it begins: code=backwards",
        "1 key with a version with no start: code=undated",
        "1 key with several open versions: code=open",
        "1 key with versions that overlap: code=overlap",
    ]
    assert project.import_from("sqlmesh", GOLD, export, columns=names, repair=True)["imported"]["dropped"] == 2
    assert versions(project) == [
        ("open", "1.00", jan(1), jan(4)),
        ("open", "2.00", jan(5), OPEN),
        ("overlap", "1.00", jan(1), jan(4)),
        ("overlap", "2.00", jan(5), jan(6)),
        ("sound", "1.00", jan(1), OPEN),
    ]


def test_delete_markers_without_a_key_are_accepted(project):
    lines = ["1,1,,2026-01-01,2026-01-05,False", ",,,2026-01-05,,True", ",,,2026-01-09,,True"]
    result = project.import_from("dbt", GOLD, prepare(project, *lines, header=f"{HEADER},DBT_IS_DELETED"))
    assert (result["imported"]["deletes"], versions(project)) == (2, [("1", "1.00", jan(1), jan(4))])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,1.005,,2026-01-01,", '"price" has 1 value that decimal(10,2) cannot hold, such as "1.005"'),
        ("1,1E-3,,2026-01-01,", 'cannot hold, such as "1E-3"'),
        ("1,1,,2026-01-01,1/5/2026", '"dbt_valid_to" holds "1/5/2026", which is not a time'),
        ("1,1,,2026-01-01,46100", '"dbt_valid_to" holds "46100", which is not a time'),
        ("1,1,,2026-01-01,\n2,1,,,2026-01-01,x,y", "Line 3 of export.csv has 7 fields"),
    ],
)
def test_a_value_that_cannot_be_read_is_refused(project, line, message):
    assert message in project.import_from("dbt", GOLD, prepare(project, line))["reason"]


@pytest.mark.release
def test_changes_continue_from_an_import_at_timestamp_grain(project):
    export = prepare(
        project,
        "1,1,1970-01-01 00:00:00,2026-01-05 06:00:00.0005",
        "1,2,2026-01-05 06:00:00.0005,",
        header="code,price,valid_from,valid_to",
        grain="timestamp",
        changes={},
    )
    assert "1 version began on 1970-01-01" in project.import_from("sqlmesh", GOLD, export)["warnings"][0]
    assert project.import_from("sqlmesh", GOLD, export, start=jan(2))["warnings"] == []
    assert load(project, 9, "1,2", "2,2")["unchanged"] == 1
    assert project.table(GOLD).filter("code = 1").sort("price").selectExpr(
        "price", "string(active_from)"
    ).collect() == [
        (Decimal(1), "2026-01-02 00:00:00"),
        (Decimal(2), "2026-01-05 06:00:00"),
    ]
    versions = project.rows(GOLD, "code", "price", "active_from", "active_to")
    assert project.backfill(GOLD)[GOLD]["status"] == "succeeded"
    assert project.rows(GOLD, "code", "price", "active_from", "active_to") == versions
