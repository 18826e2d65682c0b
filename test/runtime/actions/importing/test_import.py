"""Imports handwritten exports, including invalid ones. import.slow.test.ts imports tables that the tools wrote."""

import json
from decimal import Decimal
from types import SimpleNamespace

import pytest

from history_model import OPEN, jan

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

BRONZE, GOLD = "bronze/prices", "gold/prices"
COLUMNS = {"code": {"target_name": "code"}, "price": {"target_name": "price", "type": "decimal", "precision": "10,2"}}
HEADER = "CODE,PRICE,SEEN_BY,DBT_VALID_FROM,DBT_VALID_TO"
IMPORTED_VERSIONS = [("007", "1.50", jan(1), jan(8)), ("007", "2.00", jan(9), OPEN), ("008", "None", jan(1), jan(4))]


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


@pytest.fixture(scope="class")
def imported(class_project, class_interpreted):
    project, imported = class_project, SimpleNamespace()
    imported.export = prepare(
        project,
        "007,1.5,x,2026-01-01 06:00:00.123456,2026-01-05 06:00:00",
        "007,9,x,2026-01-05 06:00:00,2026-01-05 18:00:00",
        "007,1.500E+0,x,2026-01-05 18:00:00,2026-01-08T23:30:00-02:00",
        "007,2,x,2026-01-09 01:30:00,2099-12-31",
        "008,NULL,x,2026-01-01 06:00:00,2026-01-05 06:00:00",
    )
    imported.dry_run = project.import_from("dbt", GOLD, imported.export, dry_run=True)
    imported.table_exists_after_dry_run = (project.warehouse / GOLD).exists()
    imported.result = project.import_from("dbt", GOLD, imported.export)
    imported.versions = versions(project)
    imported.diff = json.loads(project.lake("diff", "prices", "--json"))
    imported.history = project.lake("history", "prices")
    project.lake("report")
    imported.report_exists = (project.warehouse / "report.html").exists()
    return imported


@pytest.fixture(scope="class")
def afterwards(class_project, imported):
    """Runs the other commands on the imported history."""
    project, afterwards = class_project, SimpleNamespace()
    afterwards.load = load(project, 12, "007,2")
    afterwards.second_import = project.import_from("dbt", GOLD, imported.export)
    late_file = project.write(BRONZE, "late.csv", "code,price\n007,3\n008,")
    afterwards.backfill = project.backfill(BRONZE, {jan(3): late_file})
    afterwards.backfilled_versions = versions(project)
    afterwards.full_rebuild = project.backfill(GOLD)
    afterwards.partial_rebuild = project.backfill(GOLD, first=jan(12))
    afterwards.check = project.run(GOLD, action="check")
    project.load(GOLD, action="restore", to={"loads": 3})
    afterwards.restored_versions = versions(project)
    return afterwards


class TestAnImportedHistory:
    def test_a_dry_run_counts_the_versions_without_creating_the_table(self, imported):
        assert imported.dry_run["rows"] == 3
        assert not imported.table_exists_after_dry_run

    def test_the_result_counts_what_became_of_the_exported_rows(self, imported):
        counts = {"read": 5, "versions": 3, "deletes": 0, "dropped": 0, "folded": 1, "joined": 1, "repaired": []}
        assert imported.result["imported"] == counts

    def test_a_column_that_the_dataset_lacks_is_left_out_with_a_warning(self, imported):
        warning = 'The import leaves out "seen_by", which the dataset\'s own loads do not have.'
        assert imported.result["warnings"] == [warning]

    def test_the_exported_times_become_ranges_of_dates(self, imported):
        assert imported.versions == IMPORTED_VERSIONS

    def test_lake_diff_shows_the_last_imported_change(self, imported):
        assert imported.diff["changed"][0]["columns"]["price"]["new"] == "2.00"

    def test_lake_history_lists_the_import(self, imported):
        assert "(import)" in imported.history

    def test_lake_report_writes_its_page(self, imported):
        assert imported.report_exists

    def test_a_load_of_the_current_values_changes_nothing(self, afterwards):
        assert afterwards.load["tables"][0]["data_changed"] is False

    def test_a_second_import_is_refused(self, afterwards):
        assert "The dataset has a history already" in afterwards.second_import["reason"]

    def test_a_backfill_loads_only_the_given_date(self, afterwards):
        assert [item["date"] for item in afterwards.backfill[GOLD]["dates"]] == [jan(3)]

    def test_a_late_snapshot_is_in_effect_only_until_the_next_known_date(self, afterwards):
        assert afterwards.backfilled_versions == [
            ("007", "1.50", jan(1), jan(2)),
            ("007", "1.50", jan(5), jan(8)),
            ("007", "2.00", jan(9), OPEN),
            ("007", "3.00", jan(3), jan(4)),
            ("008", "None", jan(1), jan(4)),
        ]

    def test_a_full_rebuild_is_refused_with_the_date_to_rebuild_from(self, afterwards):
        assert afterwards.full_rebuild.endswith(f"rebuild the rest: lake rebuild {GOLD} --from {jan(12)}")

    def test_a_rebuild_from_the_first_load_keeps_every_version(self, afterwards):
        assert afterwards.partial_rebuild[GOLD]["rebuilt"] == {"kept": 5, "removed": 0, "added": 0}

    def test_the_history_is_consistent_after_the_other_commands(self, afterwards):
        assert afterwards.check["status"] == "succeeded", afterwards.check["reason"]

    def test_undo_goes_back_to_the_imported_versions(self, afterwards):
        assert afterwards.restored_versions == IMPORTED_VERSIONS


@pytest.fixture(scope="class")
def attempts(class_project, class_interpreted):
    project, attempts = class_project, SimpleNamespace()
    export = prepare(
        project,
        *("open,1,2026-01-01,", "open,2,2026-01-05,"),
        *("overlap,1,2026-01-01,2026-01-09", "overlap,2,2026-01-05,2026-01-07"),
        *("backwards,1,2026-01-05,2026-01-01", "undated,1,,", "sound,1,2026-01-01,"),
        header="code,price,since,until",
    )
    names = {"valid_from": "since", "valid_to": "Until"}
    attempts.without_names = project.import_from("sqlmesh", GOLD, export)
    attempts.without_repair = project.import_from("sqlmesh", GOLD, export, columns=names)
    attempts.with_repair = project.import_from("sqlmesh", GOLD, export, columns=names, repair=True)
    return attempts


class TestAnInvalidExport:
    def test_a_missing_time_column_is_refused_with_the_option_that_names_it(self, attempts):
        assert "--column valid_from=<its name>" in attempts.without_names["reason"]

    def test_invalid_versions_are_listed_by_key(self, attempts):
        assert attempts.without_repair["reason"].split("\n  ")[1:5] == [
            "1 key with a version that ends before it begins: code=backwards",
            "1 key with a version with no start: code=undated",
            "1 key with several open versions: code=open",
            "1 key with versions that overlap: code=overlap",
        ]

    def test_a_repair_counts_the_versions_that_it_drops(self, attempts):
        assert attempts.with_repair["imported"]["dropped"] == 2

    @pytest.mark.usefixtures("attempts")
    def test_a_repair_ends_each_version_before_the_next_version_begins(self, class_project):
        assert versions(class_project) == [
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
