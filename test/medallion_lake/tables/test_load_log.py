"""Tests the load log by stopping a load at chosen points. test_separate_processes.py kills real processes."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from history_model import expected_history, jan
from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder
from medallion_lake.tables.load_log import LoadLog

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

A, B, C = ({"1": value} for value in "abc")


def dates(history):
    return LoadLog(history.spark, str(history.path)).dates


def load_and_stop_after_writing(history, monkeypatch, stop, date, snapshot):
    """`pending` stops before the commit, `commit` just after it, and `entry` before the pending file is deleted."""
    write = Folder.write

    def interrupted(folder, name, text):
        if not folder.path.endswith("_loads"):
            return write(folder, name, text)
        if name != "pending.json" and stop == "commit":
            raise KeyboardInterrupt
        write(folder, name, text)
        if (name == "pending.json") == (stop == "pending"):
            raise KeyboardInterrupt
        return None

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "write", interrupted)
        history.load(date, snapshot)


@pytest.mark.parametrize("stop", ["pending", "commit", "entry"])
def test_an_interrupted_load_is_atomic(history, monkeypatch, stop):
    history.load(jan(1), A)
    load_and_stop_after_writing(history, monkeypatch, stop, jan(5), B)
    landed = {} if stop == "pending" else {jan(5): B}
    # Another commit takes the version that the interrupted one may have meant to take.
    history.sql("ALTER TABLE {table} SET TBLPROPERTIES ('note' = 'x')")
    assert dates(history) == [jan(1), *landed]
    history.delete_commits_before_checkpoint()
    history.load(jan(3), C)
    assert history.rows() == expected_history({jan(1): A, jan(3): C, **landed})


def test_an_interrupted_first_load_leaves_no_date(history, monkeypatch):
    load_and_stop_after_writing(history, monkeypatch, "pending", jan(5), B)
    load_and_stop_after_writing(history, monkeypatch, "commit", jan(1), A)
    assert dates(history) == [jan(1)]


def test_the_load_log_follows_restores_in_both_directions(history):
    history.load(jan(1), A)
    history.load(jan(2), A)
    history.load(jan(5), B)
    history.load(jan(5), A)
    history.sql("RESTORE TABLE {table} TO VERSION AS OF 0")
    assert dates(history) == [jan(1), jan(2)]

    moment = history.sql("DESCRIBE HISTORY {table}").filter("version = 1").selectExpr("string(timestamp)").first()[0]
    history.sql(f"RESTORE TABLE {{table}} TO TIMESTAMP AS OF '{moment}'")
    assert dates(history) == [jan(1), jan(2), jan(5)]

    history.sql("RESTORE TABLE {table} TO VERSION AS OF 3")
    history.load(jan(3), C)
    assert history.rows() == expected_history({jan(1): A, jan(3): C})


def test_a_restore_is_noticed_even_after_its_commit_has_left_the_log(history):
    history.load(jan(1), A)
    history.load(jan(5), B)
    history.sql("RESTORE TABLE {table} TO VERSION AS OF 0")
    history.delete_commits_before_checkpoint()
    assert dates(history) == [jan(1)]


def test_the_load_log_survives_vacuum_and_delta_log_cleanup(spark, history):
    history.load(jan(1), A)
    history.load(jan(5), B)
    history.load(jan(9), B)
    history.sql("OPTIMIZE {table}")
    spark.conf.set("spark.databricks.delta.retentionDurationCheck.enabled", "false")
    history.sql("VACUUM {table} RETAIN 0 HOURS")
    history.delete_commits_before_checkpoint()
    history.load(jan(7), C)
    assert history.rows() == expected_history({jan(1): A, jan(5): B, jan(7): C, jan(9): B})


def test_a_lost_or_damaged_load_log_is_refused_unless_forced(history):
    history.load(jan(1), A)
    history.load(jan(5), B)
    entry = history.path / "_loads/0000000001.json"
    entry.write_text(json.dumps(json.loads(entry.read_text()) | {"format": 4}))
    with pytest.raises(LakeError, match="newer release"):
        history.load(jan(3), C)
    entry.write_text("{")
    with pytest.raises(LakeError, match="is damaged"):
        history.load(jan(3), C)
    shutil.rmtree(history.path / "_loads")
    with pytest.raises(LakeError, match="has lost its load log"):
        history.load(jan(3), C)

    history.load(jan(3), C, force=True)
    assert history.rows() == expected_history({jan(1): A, jan(3): C, jan(5): B})


def test_concurrent_loads_wait_for_the_lock(history):
    snapshots = {jan(1): A, jan(2): B, jan(3): C}
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(history.load, snapshots, snapshots.values()))
    assert history.rows() == expected_history(snapshots)
