"""A late load never mixes the snapshots of different dates."""

from types import SimpleNamespace

import pytest

from history_model import jan

pytestmark = pytest.mark.usefixtures("class_interpreted")


@pytest.fixture(scope="class")
def loads(class_project):
    project, loads = class_project, SimpleNamespace()
    project.add("bronze/a", {"a.csv": "k,v\n1,first"}, source_url="a.csv")
    project.add("bronze/b", {"b.csv": "k,w\n1,monthly"}, source_url="b.csv")
    join = {"transform.sql": "SELECT k, v, w FROM a JOIN b USING (k)"}
    project.add("gold/both", join, source_datasets=["a", "b"], temporal_config={"business_key": "k"})
    project.add("gold/copy", source_datasets=["both"], temporal_config={"business_key": "k"})
    project.add("gold/total", {"transform.sql": "SELECT max(v) AS v FROM both"}, source_datasets=["both"])

    project.load("bronze/a", date=jan(2))
    loads.join_without_b = project.run("gold/both", date=jan(2))
    project.load("bronze/b", "gold/both", date=jan(2))
    project.write("bronze/a", "a.csv", "k,v\n1,latest")
    latest = project.load("bronze/a", date=jan(9))
    loads.latest_raw = project.warehouse / f"raw/a/run_id={latest['run_id']}"
    project.load("gold/both", "gold/total", date=jan(9))

    project.write("bronze/a", "a.csv", "k,v\n1,late")
    project.load("bronze/a", "gold/both", "gold/copy", date=jan(5))
    loads.copy_rows = project.rows("gold/copy", "v", "w")
    loads.late_total = project.run("gold/total", date=jan(5))
    loads.total_rows = project.rows("gold/total", "v")

    loads.refusal_of_a_later_date = project.refusal("gold/both", date=jan(10))
    loads.refusal_of_an_earlier_date = project.refusal("gold/both", date=jan(1))
    project.load("bronze/a", date=jan(9), source=loads.latest_raw)
    loads.join_after_reload = project.load("gold/both", date=jan(10))
    return loads


@pytest.mark.slow
class TestALateLoad:
    def test_a_dataset_is_skipped_while_a_source_was_never_loaded(self, loads):
        assert loads.join_without_b["status"] == "skipped"
        assert loads.join_without_b["reason"] == "bronze/b was never loaded. Load it with: lake run bronze/b"

    def test_a_downstream_history_reads_the_snapshots_in_effect_on_the_late_date(self, loads):
        assert loads.copy_rows == [("late", "monthly")]

    def test_a_plain_gold_table_skips_the_late_date_and_keeps_its_rows(self, loads):
        assert (loads.late_total["status"], loads.total_rows) == ("skipped", [("latest",)])

    def test_a_later_date_is_refused_while_bronze_holds_the_late_snapshot(self, loads):
        assert loads.refusal_of_a_later_date == (
            f"bronze/a holds its snapshot of {jan(5)}, but the snapshot in effect on {jan(10)} is from {jan(9)}.\n"
            f"  Reload that first: lake run bronze/a --date {jan(9)} --source bronze/a={loads.latest_raw}/a.csv"
        )

    def test_a_date_before_the_first_snapshot_is_refused(self, loads):
        assert f"bronze/a has no snapshot for {jan(1)}" in loads.refusal_of_an_earlier_date

    def test_a_later_date_loads_once_the_snapshot_in_effect_is_reloaded(self, loads):
        assert loads.join_after_reload["unchanged"] == 1
