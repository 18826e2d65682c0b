"""Tests the public API of `HistoryTable`. test_mixed_model.py combines its methods through the jobs."""

import datetime as dt
import runpy

import pytest

from history_model import OPEN, jan
from lake_project import CHECKOUT
from medallion_lake import HistoryConfig, HistoryKind, HistoryTable, LakeError
from medallion_lake.session import with_settings

pytestmark = pytest.mark.usefixtures("interpreted")


@pytest.fixture
def table(history):
    return HistoryTable(history.spark, history.path, HistoryConfig(business_key="k"))


def test_an_import_snapshots_and_changes_make_one_history_in_any_session_zone(history, table):
    versions = history.frame(
        [("1", "a", dt.date(2026, 1, 1), None)], "k string, v string, valid_from date, valid_to date"
    )
    changes = history.frame([("1", "c", jan(4)), ("1", "gone", "2026-01-09 00:30:00")], "k string, v string, at string")
    with with_settings(history.spark, {"spark.sql.session.timeZone": "Asia/Tokyo"}):
        assert (table.import_versions(versions).versions, table.kind) == (1, HistoryKind.IMPORTED)
        result = table.load_snapshots({jan(3): history.frame({"1": "b"}), jan(5): history.frame({"1": "b"})})
        assert ([counts.changed for counts in result.counts.values()], table.kind) == ([1, 0], HistoryKind.SNAPSHOTS)
        table.apply_changes(changes.withColumn("op", changes.v), time="at", deleted_when="op = 'gone'")
    assert history.rows() == [
        ("1", "a", jan(1), jan(2)),
        ("1", "b", jan(3), jan(3)),
        ("1", "b", jan(5), jan(8)),
        ("1", "c", jan(4), jan(4)),
    ]
    with pytest.raises(LakeError, match="is made from changes"):
        table.load_snapshot(history.frame({"1": "a"}), jan(10))
    with pytest.raises(LakeError, match="has a history already"):
        table.import_versions(versions)


def test_a_rebuild_that_lacks_a_loaded_date_is_refused(history, table):
    table.load_snapshot(history.frame({"1": "a"}), jan(1))
    with pytest.raises(LakeError, match=rf"no snapshot for 1 of the history's dates \(the latest is {jan(1)}\)"):
        table.load_snapshots({jan(2): history.frame({"1": "b"})}, rebuild=True)
    assert history.rows() == [("1", "a", jan(1), OPEN)]


def test_a_dry_run_or_a_refusal_leaves_no_folder(history, table):
    assert table.apply_changes(history.frame({"1": "a"}), dry_run=True).new == 1
    with pytest.raises(LakeError, match="1 change has no time, or NULL in the key"):
        table.apply_changes(history.frame({None: "a"}))
    with pytest.raises(LakeError, match=f"Two snapshots have the date {jan(1)}"):
        table.load_snapshots(dict.fromkeys([jan(1), dt.datetime(2026, 1, 1, 9)], history.frame({"1": "a"})))
    assert (history.path.exists(), table.kind) == (False, HistoryKind.ABSENT)


def test_the_example_prints_the_output_shown_in_the_manual(spark, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["history_table.py", str(tmp_path / "prices")])
    runpy.run_path(str(CHECKOUT / "examples/history_table.py"))
    assert f"```text\n{capsys.readouterr().out}```" in (CHECKOUT / "docs/history-table.md").read_text()


def test_the_warning_about_a_future_change_masks_a_pii_key(history):
    table = HistoryTable(history.spark, history.path, HistoryConfig("k", pii_columns=["k"]))
    changes = history.frame([("ann", "2162-01-05")], "k string, at string")
    assert "up to 2162-01-05 (k=***)" in table.apply_changes(changes, time="at", dry_run=True).warnings[0]
